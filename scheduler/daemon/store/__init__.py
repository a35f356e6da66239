"""The SQLite database: all that was planned, sent, acknowledged and overridden."""
