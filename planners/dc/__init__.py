"""The paper's difference-of-convex (D.C.) planner, for one UAV or a fleet."""
