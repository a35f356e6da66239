"""What `[grid]` says about the network: its regulators, contingencies and limits per element."""
