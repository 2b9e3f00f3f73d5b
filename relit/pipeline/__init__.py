"""One module for each stage: read the bundle, call the code below, write the bundle."""
