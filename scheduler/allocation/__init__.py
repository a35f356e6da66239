"""Who gets how much: a function from inputs to a checked plan, with no clock, file or socket in it."""
