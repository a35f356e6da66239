"""HTTP, metrics and the status page, all from one snapshot."""
