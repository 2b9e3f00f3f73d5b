"""Recovering the cameras: poses, lenses and response."""
