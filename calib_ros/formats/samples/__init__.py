"""Samples in files: `loading` takes any kind, and `table` is the one that we write."""
