"""IEC 60870-5-104, as the controlling station. Only `link` and `asdu` need the extra `iec104`."""
