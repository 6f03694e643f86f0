"""The search for plans in stages. It treats each stage as an ordinary problem."""
