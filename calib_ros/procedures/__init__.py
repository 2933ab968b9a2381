"""What stands beside the fit: pivot calibration, and nulling dial indicators."""
