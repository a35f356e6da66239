"""The control loop, and what stands beside it."""
