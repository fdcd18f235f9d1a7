"""Named fields for kernels, at no cost in speed."""

from collections import namedtuple
from functools import cache
from typing import Any

import numpy as np

from uav_env.basics.jit import Records

_TYPES = {float: "f8", int: "i8", bool: "?"}


def packed(values: Any) -> Records:
    """A named tuple of numbers, or of such tuples, as a record array of one element.

    In a kernel that element reads just like the tuple, but Numba takes it in far faster.
    """
    return np.array([values], _dtype(values.__class__))


@cache  # Numba knows a dtype that it has met by its identity, and compares any other in full.
def _dtype(kind: type) -> np.dtype[Any]:
    fields = kind.__annotations__.items()
    return np.dtype([(name, _TYPES.get(each) or _dtype(each)) for name, each in fields], align=True)


def columns(*names: str) -> Any:
    """The positions in a row of numbers by name: `columns("x", "y").y` is 1."""
    return namedtuple("columns", names)(*range(len(names)))
