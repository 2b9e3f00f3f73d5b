"""One module for each source format, each giving the same posed photos."""
