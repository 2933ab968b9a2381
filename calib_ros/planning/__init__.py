"""What a calibration is used for: reaching poses, and choosing the poses to measure."""
