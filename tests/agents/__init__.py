"""Tests of training, saving and flying agents."""
