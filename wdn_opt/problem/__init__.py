"""A config to a validated problem: catalogues, decisions, load cases and limits."""
