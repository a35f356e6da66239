"""Live control: from readings to limits, with no clock, file or socket in it."""
