"""The models that are built on the fitted mesh and material."""
