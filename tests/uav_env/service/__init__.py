"""Tests of how subcarriers and power are shared."""
