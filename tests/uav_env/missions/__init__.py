"""Tests of the missions that are exported to autopilots."""
