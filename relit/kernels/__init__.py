"""The hot loops, each beside its plain twin."""
