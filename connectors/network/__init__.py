"""Reading a pandapower network without trusting its file."""
