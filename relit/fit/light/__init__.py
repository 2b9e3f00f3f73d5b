"""Recovering the light and the surroundings."""
