"""Tests of the commands, their runs and their reports."""
