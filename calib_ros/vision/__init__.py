"""Cameras and their targets. Only finding and drawing boards in images needs OpenCV."""
