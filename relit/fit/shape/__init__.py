"""Recovering the shape."""
