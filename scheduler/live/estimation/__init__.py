"""From readings to the present load: weighted least squares, and the screening of what goes into it."""
