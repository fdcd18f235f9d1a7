"""Tests of the searches for a flight."""
