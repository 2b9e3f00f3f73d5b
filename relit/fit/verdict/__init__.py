"""Judging a finished fit against its photos."""
