"""Plain data and pure functions: cameras, lights, maps, colour, meshes, settings."""
