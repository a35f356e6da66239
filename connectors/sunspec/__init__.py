"""SunSpec over Modbus TCP: an inverter's limits, and its meter. It needs the extra `sunspec`."""
