"""Plain types: horizon, register, inputs, the plan and its file, KPIs."""
