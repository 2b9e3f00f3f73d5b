"""Recovering the material and the light."""
