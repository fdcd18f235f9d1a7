"""The state, the step and the observation, for one env or many."""
