"""MATPOWER cases, as `.m` or `.mat`."""
