"""Planners for a fleet: straight lines, the joint convex steps, and turns with a bound."""
