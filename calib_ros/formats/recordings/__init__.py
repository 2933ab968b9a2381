"""Bags of ROS 2 and ROS 1. `bags` is the way in."""
