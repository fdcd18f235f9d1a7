"""Tests of the difference-of-convex planner."""
