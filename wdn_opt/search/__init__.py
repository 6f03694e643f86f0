"""Searches, and the record that they keep of the best designs seen."""
