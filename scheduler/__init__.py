"""Plans, checks and publishes export limits. The public Python API is `scheduler.api`."""
