"""When to plan, and the process that does it."""
