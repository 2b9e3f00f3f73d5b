"""The on-disk format. Imports no torch."""
