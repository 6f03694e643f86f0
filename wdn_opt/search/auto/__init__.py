"""The default search: annealed walkers from designed seeds, and local search on the front."""
