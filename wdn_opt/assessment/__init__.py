"""One built design to one verdict, with its tables and reasons."""
