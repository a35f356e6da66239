"""The Prometheus metrics: what the daemon is doing now, and the KPIs of its plan."""
