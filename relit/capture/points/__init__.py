"""Sparse points on the object: those that posing left, or else some found here."""
