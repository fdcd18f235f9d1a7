"""A flight's positions from another program: CSV, NumPy's .npy or MATLAB's .mat."""

import csv
import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from uav_env.basics.errors import InputError, counted
from uav_env.basics.files import decode, read_bytes
from uav_env.basics.jit import Floats
from uav_env.inputs.formats.content import Grid
from uav_env.inputs.mat_files import list_variables, read_arrays
from uav_env.inputs.projection import Projection
from uav_env.inputs.tables import placing
from uav_env.inputs.tables.columns import POSITION_COLUMNS, candidates
from uav_env.inputs.tables.sheets import DELIMITERS, TITLE_LINES, Sheet, Wanted, split_cells
from uav_env.problem.flight_spec import MAX_SLOTS
from uav_env.problem.scenario import Scenario

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".npy", ".mat")
_MAX_FILE_MB = 16
_MAX_ROWS = MAX_SLOTS + 1
_WANTED = Wanted(POSITION_COLUMNS, placing.has_position, placing.WANTED, _MAX_ROWS)
# What pandas, R and MATLAB call two columns that were given no names.
_UNNAMED = re.compile(r"([a-z_]+)1 \1[2]")
_STARTS_A_NUMBER = re.compile(r"'?[+−-]?(\d|[.,]\d|nan$|inf$)", re.IGNORECASE)
_NO_AXES = (
    "it isn't clear which are x and y. Keep those two only, or name them x and y. "
    "For a fleet, put each UAV's rows below those of the one before"
)


def read_flight(path: Path, scenario: Scenario) -> Floats:
    """(P, 2) in metres, or a fleet's (U, P, 2). Whether P suits is for the scorer to say."""
    rows, uavs = _read_rows(path, scenario), len(scenario.ends)
    if len(rows) % uavs or (uavs > 1 and len(rows) == scenario.flight.slots + 1):
        raise InputError(
            f"{path}: it has {counted(len(rows), 'position')}, and this fleet needs "
            f"{scenario.flight.slots + 1} for each of its {uavs} UAVs, one UAV after another."
        )
    return rows.reshape(*scenario.uav_axis, -1, 2)


def _read_rows(path: Path, scenario: Scenario) -> Floats:
    data = read_bytes(path, _MAX_FILE_MB)
    if data.startswith(b"\x93NUMPY") or path.suffix.lower() == ".npy":
        return _positions(_npy(data, path), path)
    if data.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
        return _positions(_mat(data, path), path)
    if data.startswith(b"PK\x03\x04"):
        raise InputError(f"{path}: this is a workbook or an archive. Save it as CSV, .npy or .mat.")
    text = _with_header(decode(data, path, guess=True), path)
    sheet = Sheet(Grid(str(path), text), _WANTED)
    if {"x", "y"} <= sheet.found.keys():  # Metres are more exact than degrees, so they come first.
        return placing.numbers_in(sheet, ("x", "y"))
    projection = Projection(scenario.site.origin) if scenario.site else None
    return placing.positions_in(sheet, projection, scenario.flight.range_m)


def _positions(array: Any, path: Path) -> Floats:
    if array.dtype.kind not in "fiu":
        raise InputError(f"{path}: positions must be real numbers, and these are {array.dtype}.")
    array = np.squeeze(array)
    array = array.reshape(-1, 2) if array.ndim == 3 and array.shape[2] == 2 else array  # A fleet's.
    if array.ndim != 2 or 2 not in array.shape:
        raise InputError(f"{path}: the array has shape {array.shape}, and {_NO_AXES}.")
    return np.array(array if array.shape[1] == 2 else array.T, dtype=float)


def _npy(data: bytes, path: Path) -> Any:
    try:
        return np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, MemoryError) as error:
        raise InputError(f"{path}: not a .npy file of plain numbers: {error}.") from None


def _mat(data: bytes, path: Path) -> Any:
    """The vectors x and y, or else the only matrix that has two rows or two columns."""
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path}: version 7.3 isn't read. In MATLAB, save it with '-v7'.")
    try:
        listed = list_variables(data)
        shapes = {
            name: shape
            for name, shape, kind in listed
            if re.fullmatch(r"double|single|u?int\d+", kind)
            and 2 <= np.prod(shape) <= 2 * _MAX_ROWS
        }
        axes = sorted((name for name in shapes if name.lower() in ("x", "y")), key=str.lower)
        pairs = [name for name, shape in shapes.items() if 2 in shape and np.prod(shape) > 2]
        names = axes if [name.lower() for name in axes] == ["x", "y"] else pairs
        found = read_arrays(data, names, 2 * _MAX_ROWS) if 0 < len(names) <= 2 else {}
    except Exception as error:  # SciPy raises many kinds for a damaged file.
        raise InputError(f"{path}: not a readable MATLAB file: {error}.") from None
    if names is axes and found[axes[0]].size == found[axes[1]].size:
        return np.column_stack([found[name].ravel() for name in axes])
    if len(names) == 1:
        return found[names[0]]
    held = ", ".join(f"{name} ({'×'.join(map(str, shape))})" for name, shape, _ in listed[:12])
    raise InputError(
        f"{path}: it holds {held or 'nothing'}. Save only the flight: one matrix with two rows or "
        "two columns, or two vectors x and y of one length."
    )


def _with_header(text: str, path: Path) -> str:
    """The table as columns under a header that names them, for `Sheet` to read."""
    lines = [line.strip(" \x1a") for line in text.split("\n")]
    body = [
        line for line in lines if line.strip(DELIMITERS) and not line.lower().startswith("sep=")
    ]
    numeric = [line for line in body if not line.startswith(("#", "%"))]
    if not numeric:
        raise InputError(f"{path}: it holds no positions.")
    delimiter = _delimiter(numeric[len(numeric) // 2])
    try:
        rows = [split_cells(line.rstrip(delimiter), delimiter) for line in body]
    except csv.Error as error:
        raise InputError(f"{path}: {error}.") from None
    pairs = zip(rows, body, strict=True)
    rows = [row for row, line in pairs if line[0] not in "#%" or _names(row, path)]
    if len(rows) == 2 and len(rows[0]) == len(rows[1]) > 2:
        rows = [list(row) for row in zip(*rows, strict=True)]
    elif _has_header(rows, path) and delimiter != " " and body == numeric:
        return text  # It is left unchanged, so that messages give its own line numbers.
    if not _has_header(rows, path):
        rows = [["x", "y"], *_unnamed(rows, path)]
    out, separator = io.StringIO(), ";" if delimiter == ";" else "\t"
    csv.writer(out, delimiter=separator, lineterminator="\n").writerows(rows)
    return out.getvalue()


def _delimiter(line: str) -> str:
    """Commas come last, as they may be decimal marks."""
    if found := next((mark for mark in ";\t|" if mark in line), None):
        return found
    return " " if re.search(r"\d +[+-]?\d", line) or "," not in line else ","


def _has_header(rows: list[list[str]], path: Path) -> bool:
    return any(_names(row, path) for row in rows[:TITLE_LINES])


def _names(row: list[str], path: Path) -> bool:
    is_text = not all(map(_STARTS_A_NUMBER.match, row))
    columns = POSITION_COLUMNS.items() if is_text else ()
    found = {key for key, column in columns if candidates(row, column, key, str(path))}
    return placing.has_position(found)


def _unnamed(rows: list[list[str]], path: Path) -> list[list[str]]:
    """Rows of x and y from a table that doesn't say which columns those are."""
    while len(rows) > 2 and len(rows[0]) == 1 < len(rows[-1]):  # A title.
        rows = rows[1:]
    if len(rows[0]) == 3 and not rows[0][0]:  # An index with no name.
        rows = [row[1:] for row in rows]
        rows[0] = ["v1", "v2"] if rows[0] == ["0", "1"] else rows[0]
    if len(rows[0]) != 2:
        raise InputError(f"{path}: it has {counted(len(rows[0]), 'column')}, and {_NO_AXES}.")
    if all(map(_STARTS_A_NUMBER.match, rows[0])):
        return rows
    if not _UNNAMED.fullmatch(" ".join(rows[0]).lower()):
        raise InputError(f"{path}: its columns are {rows[0]!r:.80}, and {_NO_AXES}.")
    return rows[1:]
