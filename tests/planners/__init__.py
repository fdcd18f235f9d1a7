"""Tests of the planners. Those directly in this folder span several of them."""
