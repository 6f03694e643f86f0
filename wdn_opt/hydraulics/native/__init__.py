"""A Newton solver for pipe networks that carries 16 designs through each instruction."""
