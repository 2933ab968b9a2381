"""Mistakes in the set-up: other readings of the samples are tried, and a better one is named."""
