"""The variables of a MATLAB file, which SciPy reads once their layout has been checked.

SciPy's compiled reader for versions 5 to 7 trusts the type and the size in each data element's tag,
so one damaged byte can crash the process. A damaged file raises an exception here instead.
"""

import io
import math
import re
import struct
import zlib
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

CONTAINERS = ("cell", "struct")
_NUMERIC = re.compile(r"double|single|u?int\d+")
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


def read_arrays(data: bytes, wanted: Collection[Variable], max_size: int) -> dict[str, Any]:
    """Those of `wanted` that hold numbers, each of which may have up to `max_size` entries.

    A cell array of equal matrices, such as a path for each UAV, is stacked along a first axis.
    """
    from scipy.io import loadmat

    variables, names = list_variables(data), {each.name for each in wanted}
    names &= {
        each.name for each in variables if _NUMERIC.fullmatch(each.kind) or each.kind == "cell"
    }
    matrices = _matrices(data, _MAX_HEADER_BYTES + 16 * max_size)
    # A file of version 4 has no matrices to check, as SciPy reads it in plain Python.
    for (matrix, order), variable in zip(matrices, variables, strict=False):
        try:
            if variable.name in names:
                _check_values(matrix, order, variable.name, variable.kind == "cell")
        except ValueError:
            if variable.kind != "cell":
                raise
            names.remove(variable.name)  # It holds text, say, and so is never loaded.
    arrays = loadmat(io.BytesIO(data), variable_names=list(names)) if names else {}
    found = {each.name: arrays[each.name] for each in variables if each.name in names}
    for name in [name for name, each in found.items() if each.dtype == object]:
        if len({each.shape for each in found[name].flat}) == 1:
            found[name] = np.stack(list(found[name].flat))
    return found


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


def _header(matrix: bytes, order: str) -> tuple[int, int, int]:
    """A variable's array flags, its number of entries, and the offset of its values."""
    flags, _ = _words(matrix, 16, order)
    if flags & 0xFF == _OPAQUE_CLASS:  # An object has no dimensions after its flags.
        return flags, 0, 24
    dimensions = _element(matrix, 24, order)
    if len(dimensions.data) < 4:
        raise ValueError("it is damaged, as a variable has no dimensions")
    size = math.prod(np.frombuffer(dimensions.data, f"{order}i4").tolist())
    return flags, size, _element(matrix, dimensions.end, order).end


def _check_values(matrix: bytes, order: str, name: str, is_cell: bool = False) -> None:
    flags, size, start = _header(matrix, order)
    if is_cell:
        for _ in range(size):
            end = _element(matrix, start, order).end
            _check_values(matrix[start:end], order, name)
            start = end
        return
    if (array_class := flags & 0xFF) not in _NUMERIC_CLASSES:
        raise ValueError(f"{name!r} is not an array of numbers")
    for _ in range(2 if flags & _COMPLEX_FLAG else 1):
        data_type, values, start = _element(matrix, start, order)
        # MATLAB may store numbers in a narrower type than their class, but never doubles as int64.
        if data_type not in _ITEM_BYTES or (
            data_type in _INT64_TYPES and array_class not in _INT64_CLASSES
        ):
            raise ValueError(f"it is damaged, as {name!r} has the data type {data_type}")
        if len(values) != size * _ITEM_BYTES[data_type]:
            raise ValueError(f"it is damaged, as the values of {name!r} don't fit its size")
