"""An .inp file to an immutable network of SI arrays, and changes back to an .inp file."""
