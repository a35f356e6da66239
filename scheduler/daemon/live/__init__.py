"""The daemon's side of live control: when to run a cycle, its process, and what came of it."""
