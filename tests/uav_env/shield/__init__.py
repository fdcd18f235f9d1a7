"""Tests of the shields that keep flights legal."""
