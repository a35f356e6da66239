"""What the grid can carry: power flows, linear rows over DER exports, and the pandapower verdict."""
