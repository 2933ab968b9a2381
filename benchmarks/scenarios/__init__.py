"""The five papers' experiments, against simulated truth. Lengths are in metres."""
