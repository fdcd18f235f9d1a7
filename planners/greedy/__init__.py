"""A rule with no learning, and the value estimates that it shares with the agents."""
