"""What the grid can carry: power flows, linear rows over DER exports, and the pandapower verdict."""

import logging

# Without a handler, Python prints pandapower's warnings between our own messages. A program that sets up logging
# still gets them.
logging.getLogger("pandapower").addHandler(logging.NullHandler())
