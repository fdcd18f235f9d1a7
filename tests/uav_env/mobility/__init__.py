"""Tests of how users move."""
