"""Tests of frames, videos and the viewer."""
