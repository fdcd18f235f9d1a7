"""Named fields for kernels, at no cost in speed."""

from collections import namedtuple
from functools import cache
from typing import Any

import numpy as np

from uav_env.basics.jit import Records, view

_TYPES = {float: "f8", int: "i8", bool: "?", np.uint64: "u8"}


def packed(*values: Any) -> Records:
    """Named tuples of numbers, or of such tuples, as a record array.

    In a kernel an element reads just like the tuple, but Numba takes it in far faster.
    """
    return np.array(list(values), dtype_of(values[0].__class__))


@cache  # Numba knows a dtype that it has met by its identity, and compares any other in full.
def dtype_of(kind: type) -> np.dtype[Any]:
    """The record type that has the fields of the named tuple `kind`."""
    fields = kind.__annotations__.items()
    return np.dtype([(name, _TYPES.get(each) or dtype_of(each)) for name, each in fields], True)


def columns(*names: str) -> Any:
    """The positions in a row of numbers by name: `columns("x", "y").y` is 1."""
    return namedtuple("columns", names)(*range(len(names)))


def described_columns(**meanings: str) -> Any:
    """As `columns`, with each one's meaning as its docstring. The manual's tables show those."""
    row = columns(*meanings)
    for name, meaning in meanings.items():
        getattr(type(row), name).__doc__ = meaning
    return row


@view
def row_for(table: Any, index: int) -> Any:
    """Row `index` of a table that has a row for each env or slot, or else one for them all."""
    return table[min(index, len(table) - 1)]
