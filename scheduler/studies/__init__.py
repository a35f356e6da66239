"""A day, a comparison, a replay: planning with no clock and no broker."""
