"""The variables of a MATLAB file, which SciPy reads once their layout has been checked.

SciPy's compiled reader for versions 5 to 7 trusts the type and the size in each data element's tag,
so one damaged byte can crash the process. A damaged file raises an exception here instead.
"""

import io
import math
import struct
import zlib
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

# These codes are those of MathWorks' "MAT-File Format".
_FILE_HEADER_BYTES = 128
_COMPRESSED = 15
_ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}  # By data type.
_INT64_TYPES, _INT64_CLASSES = (12, 13), (14, 15)
_NUMERIC_CLASSES, _OPAQUE_CLASS = range(6, 16), 17
_COMPLEX_FLAG = 0x800
_MAX_HEADER_BYTES = 8192  # This is ample for a variable's flags, dimensions and name.


class Variable(NamedTuple):
    name: str
    shape: tuple[int, ...]
    kind: str


class _Element(NamedTuple):
    data_type: int
    data: bytes
    end: int


def list_variables(data: bytes) -> list[Variable]:
    from scipy.io import whosmat

    for matrix, order in _matrices(data, _MAX_HEADER_BYTES):
        _header(matrix, order)
    return [Variable(*each) for each in whosmat(io.BytesIO(data))]


def read_arrays(data: bytes, names: Collection[str], max_size: int) -> dict[str, Any]:
    """The numeric arrays of these names, each of which may have up to `max_size` entries."""
    from scipy.io import loadmat

    matrices = _matrices(data, _MAX_HEADER_BYTES + 16 * max_size)
    # A file of version 4 has no matrices to check, as SciPy reads it in plain Python.
    for (matrix, order), variable in zip(matrices, list_variables(data), strict=False):
        if variable.name in names:
            _check_values(matrix, order, variable)
    return dict(loadmat(io.BytesIO(data), variable_names=list(names)))


def _matrices(data: bytes, max_bytes: int) -> Iterator[tuple[bytes, str]]:
    """The first `max_bytes` of each variable, decompressed, and the file's byte order."""
    from scipy.io.matlab import matfile_version

    if matfile_version(io.BytesIO(data))[0] != 1:
        return
    order = "<" if data[_FILE_HEADER_BYTES - 2 : _FILE_HEADER_BYTES] == b"IM" else ">"
    start = _FILE_HEADER_BYTES
    while start < len(data):
        data_type, size = _words(data, start, order)
        end = start + 8 + size
        if data_type == _COMPRESSED:
            yield zlib.decompressobj().decompress(data[start + 8 : end], max_bytes), order
        else:
            yield data[start : min(end, start + max_bytes)], order
        start = end


def _words(data: bytes, start: int, order: str) -> tuple[int, int]:
    if start + 8 > len(data):
        raise ValueError("it is damaged, as a variable is cut short")
    first, second = struct.unpack_from(f"{order}II", data, start)
    return first, second


def _element(matrix: bytes, start: int, order: str) -> _Element:
    data_type, size = _words(matrix, start, order)
    first, end = start + 8, start + 8 + size + -size % 8
    if data_type >> 16:  # A small element packs its size, its type and its data into 8 bytes.
        data_type, size, first, end = data_type & 0xFFFF, data_type >> 16, start + 4, start + 8
    if first + size > min(end, len(matrix)):
        raise ValueError("it is damaged, as a part of a variable claims more bytes than there are")
    return _Element(data_type, matrix[first : first + size], end)


def _header(matrix: bytes, order: str) -> tuple[int, int]:
    """A variable's array flags, and the offset of its values."""
    flags, _ = _words(matrix, 16, order)
    if flags & 0xFF == _OPAQUE_CLASS:  # An object has no dimensions after its flags.
        return flags, 24
    dimensions = _element(matrix, 24, order)
    if len(dimensions.data) < 4:
        raise ValueError("it is damaged, as a variable has no dimensions")
    return flags, _element(matrix, dimensions.end, order).end


def _check_values(matrix: bytes, order: str, variable: Variable) -> None:
    flags, start = _header(matrix, order)
    array_class = flags & 0xFF
    if array_class not in _NUMERIC_CLASSES:
        raise ValueError(f"{variable.name!r} is not an array of numbers")
    for _ in range(2 if flags & _COMPLEX_FLAG else 1):
        data_type, values, start = _element(matrix, start, order)
        # MATLAB may store numbers in a narrower type than their class, but never doubles as int64.
        if data_type not in _ITEM_BYTES or (
            data_type in _INT64_TYPES and array_class not in _INT64_CLASSES
        ):
            raise ValueError(f"it is damaged, as {variable.name!r} has the data type {data_type}")
        if len(values) != math.prod(variable.shape) * _ITEM_BYTES[data_type]:
            raise ValueError(
                f"it is damaged, as the values of {variable.name!r} don't fit its size"
            )
