"""Tests of what an agent observes."""
