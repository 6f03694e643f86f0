"""EPANET, kept open and driven in memory from compiled code."""
