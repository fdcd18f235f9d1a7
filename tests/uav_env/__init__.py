"""Tests of the model, the scorer and the environments."""
