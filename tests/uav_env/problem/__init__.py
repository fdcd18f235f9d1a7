"""Tests of scenarios and their random families."""
