"""Folders on disk: a calibration's results, and the nodes' stores."""
