"""Series files: generation, load and capacity over time."""
