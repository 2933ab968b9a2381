"""`calib-ros`."""
