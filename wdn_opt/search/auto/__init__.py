"""The default search: descents guided by the hydraulics, beside annealed walkers."""
