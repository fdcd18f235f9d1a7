"""Tests of deadlines, file writing, imports and the cache of kernels."""
