"""What the fits minimise: each loss is a function here, and a row in `table`."""
