"""Every kind of limit."""

TOLERANCE = 1e-6  # m: the accuracy of a solution, within which a limit counts as met
