"""Repainting, reshaping and composing what was captured, without changing what was trained."""
