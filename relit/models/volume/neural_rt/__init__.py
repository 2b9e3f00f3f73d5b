"""Neural ray tracing (Knodt and others, 2021): a distance field and basis BSDFs inside a ray tracer."""
