"""The one estimator: a maximum a posteriori fit of any mechanism to any measurements."""
