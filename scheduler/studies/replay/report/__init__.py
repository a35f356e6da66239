"""A replay on the terminal and as a page."""
