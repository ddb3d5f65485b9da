"""Named data sets: the simulator, and public ones."""
