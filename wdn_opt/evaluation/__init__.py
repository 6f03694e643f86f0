"""Many designs to scores, quickly: which engine solves them, and on which threads."""
