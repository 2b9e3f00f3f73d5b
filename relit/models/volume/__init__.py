"""The models that are fitted straight to the photos."""
