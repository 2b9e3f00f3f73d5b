"""The BSDF and the lights."""
