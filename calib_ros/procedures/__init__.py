"""Steps of the published methods that stand beside the fit."""
