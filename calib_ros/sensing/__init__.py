"""What measurements are built from: trackers, artefacts and the base class."""
