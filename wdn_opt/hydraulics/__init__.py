"""A batch of designs to heads and flows: two engines behind one protocol."""
