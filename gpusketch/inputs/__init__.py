"""Any container of keys, weights or points, on the host or a device, as runs of rows."""
