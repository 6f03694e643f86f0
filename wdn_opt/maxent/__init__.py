"""Maximum entropy: the alfa method, design by linear programming, and calibration."""
