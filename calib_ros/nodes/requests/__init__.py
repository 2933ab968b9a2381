"""The calibration node's services for planners and for its history."""
