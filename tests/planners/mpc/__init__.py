"""Tests of model predictive control."""
