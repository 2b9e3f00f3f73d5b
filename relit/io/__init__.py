"""Pictures, colour profiles, text and JSON."""
