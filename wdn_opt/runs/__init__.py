"""Start, resume, conclude and save a run."""
