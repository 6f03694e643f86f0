"""A first config for a network."""
