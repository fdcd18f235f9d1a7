"""The state, the reset and the step, for one UAV or a fleet, in one env or many."""
