"""The Prometheus metrics: what the daemon is doing now, the present step, live control, and the KPIs of its plan."""
