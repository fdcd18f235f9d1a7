"""Tests of the greedy planner."""
