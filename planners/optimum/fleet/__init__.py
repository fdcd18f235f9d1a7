"""`global` for a fleet, with a proof on boxes that hold all its UAVs at once."""
