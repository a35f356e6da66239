"""The list of measured points."""
