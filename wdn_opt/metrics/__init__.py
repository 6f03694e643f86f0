"""Heads and flows to deficit, entropy, resilience and reliability."""
