"""Day-ahead prices: the markets' services, their replies and their exports."""
