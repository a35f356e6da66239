"""Everything with a clock, a file or a socket: runs, store, handover, guard and metrics."""
