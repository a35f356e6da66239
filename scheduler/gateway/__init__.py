"""The message contract, and the reference gateway. Neither needs pandapower or Pyomo."""
