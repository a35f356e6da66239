"""Settings, errors and the bundled example site."""
