"""Tests of no-fly zones, clearance and separation."""
