"""The `global` planner: the best flight, and a proof of how close to optimal it is."""
