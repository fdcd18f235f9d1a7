"""Tests of the global search and its upper bound."""
