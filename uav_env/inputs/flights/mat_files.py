"""The numeric variables of a MATLAB file, whose codes are those of MathWorks' "MAT-File Format".

SciPy's compiled reader for versions 5 to 7 trusts the type and the size in each data element's tag,
so one damaged byte can crash the process. A damaged file raises an exception here instead.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import scipy

_FILE_HEADER_BYTES = 128
_MATRIX = 14
_COMPRESSED = 15
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_INT64_TYPES = {12: "i8", 13: "u8"}  # MATLAB may store numbers narrowly, but never doubles so.
_CELL_CLASS = 1
_NUMERIC_CLASSES = range(6, 16)
_INT64_CLASSES = (14, 15)
_COMPLEX_FLAG = 0x800


def read_arrays(data: bytes, max_size: int) -> dict[str, np.ndarray]:
    """Those with up to about `max_size` entries. A cell array of equal matrices is stacked."""
    version = scipy.io.matlab.matfile_version(io.BytesIO(data))[0]
    if version == 0:  # That reader is Python.
        return dict(scipy.io.loadmat(io.BytesIO(data)))
    if version != 1:
        raise ValueError("version 7.3 isn't read. In MATLAB, save it with '-v7'")
    order = "<" if data[_FILE_HEADER_BYTES - 2 : _FILE_HEADER_BYTES] == b"IM" else ">"
    arrays = {}
    for data_type, matrix in _elements(data[_FILE_HEADER_BYTES:], order):
        if data_type == _COMPRESSED:
            stream = zlib.decompressobj()
            unpacked = stream.decompress(matrix, 8192 + 16 * max_size)
            if stream.unconsumed_tail:
                continue
            data_type, matrix = next(_elements(unpacked if stream.eof else b"?", order))
        if data_type != _MATRIX:
            raise ValueError(f"it is damaged, as a variable has the data type {data_type}")
        with suppress(TypeError):
            name, array = _variable(matrix, order)
            arrays[name] = array
    return arrays


def _elements(data: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    start = 0
    while start < len(data):
        data_type, size = struct.unpack(f"{order}II", data[start : start + 8].ljust(8, b"\xff"))
        first = start + 8
        end = start + 8 + size + (0 if data_type == _COMPRESSED else -size % 8)
        if data_type >> 16:  # A small element packs its size, its type and its data into 8 bytes.
            size, data_type = divmod(data_type, 2**16)
            first = start + 4
            end = start + 8
        if first + size > min(end, len(data)):
            raise ValueError("it is damaged, as a variable claims more bytes than there are")
        yield data_type, data[first : first + size]
        start = end


def _variable(matrix: bytes, order: str) -> tuple[str, np.ndarray]:
    """It raises `TypeError` for text, a struct or anything else that isn't numbers."""
    elements = _elements(matrix, order)
    flags = struct.unpack(f"{order}II", next(elements, (0, bytes(8)))[1])[0]
    array_class = flags & 0xFF
    if array_class not in (_CELL_CLASS, *_NUMERIC_CLASSES):
        raise TypeError
    (_, dimensions), (_, name), *parts = elements
    if array_class == _CELL_CLASS:
        cells = [_variable(each, order)[1] for _, each in parts]
        if len({each.shape for each in cells}) != 1:
            raise TypeError
        return name.decode(), np.stack(cells)
    types = _TYPES | _INT64_TYPES if array_class in _INT64_CLASSES else _TYPES
    shape = np.frombuffer(dimensions, f"{order}i4")
    try:
        real, *imaginary = (np.frombuffer(values, order + types[code]) for code, values in parts)
        array = real + 1j * imaginary[0] if flags & _COMPLEX_FLAG else real
        return name.decode(), array.reshape(shape, order="F")
    except (LookupError, ValueError):
        raise ValueError(f"it is damaged, as {name.decode()!r} doesn't fit its data type") from None
