"""Tests of the UAV's propulsion."""
