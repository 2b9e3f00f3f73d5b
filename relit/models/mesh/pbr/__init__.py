"""The fitted material, path traced. It needs no training."""
