"""Finding a rig's lamps from photos of mirror balls, and its colours from a chart."""
