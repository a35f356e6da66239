"""The outside world: one module for each service or file format."""
