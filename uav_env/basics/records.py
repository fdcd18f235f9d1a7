"""Named fields for kernels, at no cost in speed.

A record's type is a class with annotated fields: a named tuple if kernels only read it, and a plain
class if they write to it. An element of a record array reads just like an instance of that class.
"""

from collections import namedtuple
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Generic, Self, TypeVar, cast, overload

import numpy as np

from uav_env.basics.jit import view

# These narrow fields suit records of which there are millions.
Int16 = Annotated[int, "i2"]
Int32 = Annotated[int, "i4"]
Float32 = Annotated[float, "f4"]

_TYPES = {float: "f8", int: "i8", bool: "?", np.uint64: "u8"}
_TYPES |= {Int16: "i2", Int32: "i4", Float32: "f4"}
_T = TypeVar("_T")


class RecordsOf(np.ndarray, Generic[_T]):
    """The annotation of a record array, by which mypy knows the fields of its elements.

    One with two axes is a `RecordsOf[RecordsOf[T]]`. The arrays themselves are plain ones.
    """

    if TYPE_CHECKING:

        @overload  # type: ignore[override, no-overload-impl]
        def __getitem__(self, index: int) -> _T: ...
        @overload
        def __getitem__(self, index: slice) -> Self: ...
        @overload
        def __getitem__(self, index: str | tuple | np.ndarray) -> Any: ...


def packed(*values: _T) -> RecordsOf[_T]:
    """Named tuples of numbers, or of such tuples, as a record array, which Numba takes faster."""
    return cast(RecordsOf[_T], np.array(list(values), dtype_of(cast(type, type(values[0])))))


def zeros_of(kind: type[_T], count: int) -> RecordsOf[_T]:
    """`count` records of this `kind`, whose fields are all 0."""
    return cast(RecordsOf[_T], np.zeros(count, dtype_of(cast(type, kind))))


def table_of(kind: type[_T], rows: int, columns: int) -> RecordsOf[RecordsOf[_T]]:
    """As `zeros_of`, with two axes."""
    return cast(RecordsOf[RecordsOf[_T]], np.zeros((rows, columns), dtype_of(cast(type, kind))))


@cache  # Numba knows a dtype that it has met by its identity, and compares any other in full.
def dtype_of(kind: type) -> np.dtype[Any]:
    """The record type that has the annotated fields of the class `kind`."""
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


@overload
def row_for(table: RecordsOf[_T], index: int) -> _T: ...
@overload
def row_for(table: np.ndarray, index: int) -> Any: ...
@view
def row_for(table: Any, index: int) -> Any:
    """Row `index` of a table that has a row for each env or slot, or else one for them all."""
    return table[min(index, len(table) - 1)]
