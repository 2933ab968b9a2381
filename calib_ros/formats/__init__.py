"""The files that users give and keep."""
