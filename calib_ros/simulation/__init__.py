"""A robot with hidden errors, and its instruments."""
