"""Splitting a long sweep between `pytest` and `pytest -m slow`."""

import pytest


def slow(*values):
    """These values of one parameter, each marked `slow`."""
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


def mostly_slow(values, quick=1):
    """All but the first `quick` are marked `slow`, so that the quick tests still hold a few."""
    values = list(values)
    return [*values[:quick], *slow(*values[quick:])]
