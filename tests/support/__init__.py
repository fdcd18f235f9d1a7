"""Scenario generators and small helpers that the tests and the benchmarks share."""
