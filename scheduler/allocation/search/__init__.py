"""Repeated linearisation: from the model's optimum to that of the AC grid, and what holds it there."""
