"""Tests of how episodes unfold."""
