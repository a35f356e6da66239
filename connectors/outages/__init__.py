"""The list of works and ratings."""
