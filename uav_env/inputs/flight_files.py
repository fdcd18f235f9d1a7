"""A flight's positions from another program: a table, NumPy's arrays or MATLAB's."""

import io
import math
import zipfile
from itertools import islice, permutations, product
from pathlib import Path
from typing import Any

import numpy as np

from uav_env.basics.errors import InputError, log, suggest
from uav_env.basics.files import decode, read_bytes
from uav_env.basics.jit import Floats
from uav_env.inputs import flight_tables, mat_files
from uav_env.inputs.file_report import begin, listed, note, note_extent
from uav_env.inputs.flight_axes import (
    ANY_ORDER,
    COORDINATES_LAST,
    MAX_COLUMNS,
    NAME_THEM,
    Order,
    arrangements,
    best_of,
    check_column,
)
from uav_env.inputs.formats import unread
from uav_env.inputs.formats.content import MAX_ROWS, Grid
from uav_env.inputs.formats.opening import open_file
from uav_env.inputs.formats.query import Query
from uav_env.inputs.tables.columns import FLIGHT_COLUMNS, candidates
from uav_env.inputs.words import clean_name
from uav_env.problem.flight_spec import MAX_SLOTS
from uav_env.problem.scenario import Scenario

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".npy", ".npz", ".mat", ".xlsx", ".ods")
_MAX_FILE_MB = 16
_X_AND_Y = "x and y"
Arrays = dict[str, Any]
Options = dict[str, tuple[Any, tuple[Order, ...]]]  # Each array, with its possible orders of axes.


def file_and_part(path: Path) -> tuple[Path, str]:
    """`FILE:NAME` names one variable or sheet of a file."""
    name, _, part = path.name.rpartition(":")
    is_split = Path(name).suffix.lower() in SUFFIXES and not path.exists()
    return (path.with_name(name), part) if is_split else (path, "")


def read_flight(given: Path, scenario: Scenario) -> Floats:
    """(N + 1, 2) in metres, or a fleet's (U, N + 1, 2). The scorer refuses another length."""
    begin("flight", given)
    path, part = file_and_part(given)
    data, suffix = read_bytes(path, _MAX_FILE_MB), path.suffix.lower()
    if data.startswith(b"\x93NUMPY") or suffix == ".npy":
        note("format", "NumPy's .npy")
        return _arranged(_npy(io.BytesIO(data), path), ANY_ORDER, scenario, path)
    if data.startswith(b"MATLAB") or suffix == ".mat":
        return _chosen(*_mat(data, path, scenario), part, scenario, path)
    if data.startswith(b"PK") and b".npy" in data[:1000]:
        return _chosen(*_npz(data, path), part, scenario, path)
    if data.startswith(b"PK"):
        rows, delimiter = _sheet(path, part, scenario), ""
    else:
        note("format", "delimited text")
        unread.refuse_binary(data, str(path))
        if (text := decode(data, path, guess=True)).lstrip()[:1] in ("<", "{", "["):
            raise InputError(f"{path}: a flight isn't read from XML or JSON. {NAME_THEM}")
        if text.count("\n") > 3 * len(scenario.ends) * (MAX_SLOTS + 1):  # Some may be blank.
            raise InputError(f"{path}: more rows than the limit of {MAX_SLOTS + 1:,} for each UAV.")
        rows, delimiter = flight_tables.split_rows(text, str(path))
    numbers, orders = flight_tables.table_numbers(rows, delimiter, scenario, str(path))
    return _arranged(numbers, orders, scenario, path)


def _arranged(array: Any, orders: tuple[Order, ...], scenario: Scenario, source: object) -> Floats:
    if array.dtype.kind not in "fiu":
        raise InputError(f"{source}: positions must be real numbers, and these are {array.dtype}.")
    array, uavs = np.squeeze(array).astype(float), len(scenario.ends)
    found = list(arrangements(array, scenario, orders))
    if not found and array.ndim == 2 and array[:1].tolist() == [list(range(array.shape[1]))]:
        found = list(arrangements(array[1:], scenario, orders))  # pandas numbers its columns so.
    if best := best_of(found, source):
        note("axes", best.words)
        note_extent(best.paths)
        for doubt in best.doubts:
            log.warning("warning: %s: %s", source, doubt)
        return best.paths.reshape(*scenario.uav_axis, -1, 2)
    if uavs == 1 and array.ndim == 2 and 2 in array.shape:
        return array if array.shape[1] == 2 else array.T
    whose = f" for each of its {uavs} UAVs" if uavs > 1 else ""
    raise InputError(
        f"{source}: its numbers have the shape {array.shape}, and it isn't clear which are x and "
        f"y. This scenario needs {scenario.flight.slots + 1} positions"
        f"{whose}, from the start on. {NAME_THEM}"
    )


def _options(arrays: Arrays, scenario: Scenario) -> Options:
    """What could be the flight in a workspace: x and y, one array, or an array for each UAV."""
    options: Options = {name: (each, ANY_ORDER) for name, each in arrays.items()}
    named = {name.lower(): name for name in sorted(arrays)}  # x is taken before X.
    x, y = (np.squeeze(arrays.get(named.get(key, ""), [])) for key in "xy")
    if x.size and x.shape == y.shape:
        others = {name: each for name, each in options.items() if name.lower() not in ("x", "y")}
        return {_X_AND_Y: (np.stack([x, y], axis=-1), COORDINATES_LAST)} | others
    shapes = [each for n in (2, 3) for each in permutations((scenario.flight.slots + 1, n))]
    own = {name: each for name, each in arrays.items() if each.shape in shapes}
    if len(own) == len(scenario.ends) > 1 == len({each.shape for each in own.values()}):
        options[" and ".join(own)] = np.stack(list(own.values())), ANY_ORDER
    return options


def _chosen(arrays: Arrays, held: str, part: str, scenario: Scenario, path: Path) -> Floats:
    """The flight among a workspace's variables, which `held` lists. It begins at the starts."""
    if part and part not in arrays:
        raise InputError(f"{path}: it has no array {part!r}. {suggest(part, arrays)}")
    options = _options({part: arrays[part]} if part else arrays, scenario)
    found = {
        name: list(arrangements(np.squeeze(array).astype(float), scenario, orders))
        for name, (array, orders) in options.items()
        if array.dtype.kind in "fiu"
    }
    names = [k for k, each in found.items() if not all(r.mismatch.misses_a_start for r in each)]
    names = names or [name for name in found if found[name]]
    names = names or [k for k, (each, _) in options.items() if 2 in each.shape and each.size > 2]
    if not names:
        raise InputError(
            f"{path}: it holds {held or 'nothing'}. Save the flight as one array, or as x and y. "
            "For a struct s, use save(file, '-struct', 's')."
        )
    if len(names) > 1:
        advice = f"Choose one, as in --flight {path.name}:{names[names[0] == _X_AND_Y]}"
        if names[0] != _X_AND_Y:
            raise InputError(f"{path}: it holds {held}. {advice}")
        log.warning("warning: %s: x and y are read, but others fit too. %s", path, advice)
    note("arrays", f"it holds {held}, and the flight is {names[0]}")
    for (name, array), role in product(arrays.items(), ("altitude", "time")):
        is_column = array.size % (scenario.flight.slots + 1) == 0 < array.size
        is_named = array.dtype.kind in "fiu" and candidates([name], FLIGHT_COLUMNS[role], role, "")
        if is_named and (is_column or (role, array.size) == ("altitude", 1)):
            check_column(role, name, array.astype(float), scenario, path)
    return _arranged(*options[names[0]], scenario, path)


def _npy(file: Any, path: Path) -> Any:
    try:
        return np.lib.format.read_array(file, allow_pickle=False)
    except (ValueError, EOFError, MemoryError) as error:
        raise InputError(f"{path}: not a .npy file of plain numbers: {error}.") from None


def _npz(data: bytes, path: Path) -> tuple[Arrays, str]:
    note("format", "NumPy's .npz")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(each.file_size for each in archive.infolist()) > _MAX_FILE_MB * 2**20:
                raise InputError(f"{path}: larger than the limit of {_MAX_FILE_MB} MB, unpacked.")
            plain = (
                name for name in archive.namelist() if b"'|O'" not in archive.open(name).read(99)
            )
            arrays = {name[:-4]: _npy(archive.open(name), path) for name in plain}
    except InputError:
        raise
    except Exception as error:  # A damaged archive raises many kinds.
        raise InputError(f"{path}: this archive can't be unpacked: {error}.") from None
    return arrays, listed(_described(name, each.shape, "") for name, each in arrays.items())


def _mat(data: bytes, path: Path, scenario: Scenario) -> tuple[Arrays, str]:
    note("format", "MATLAB's .mat")
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path}: version 7.3 isn't read. In MATLAB, save it with '-v7'.")
    most = MAX_COLUMNS * len(scenario.ends) * (MAX_SLOTS + 1)
    try:
        variables = mat_files.list_variables(data)
        small = [each for each in variables if 0 < math.prod(each.shape) <= most]
        arrays = mat_files.read_arrays(data, small, most)
    except Exception as error:  # SciPy raises many kinds for a damaged file.
        raise InputError(f"{path}: not a readable MATLAB file: {error}.") from None
    return arrays, listed(_described(*each) for each in variables)


def _described(name: str, shape: tuple[int, ...], kind: str) -> str:
    container = f" {kind}" if kind in mat_files.CONTAINERS else ""
    return f"{clean_name(name)} ({'×'.join(map(str, shape))}{container})"


def _sheet(path: Path, part: str, scenario: Scenario) -> flight_tables.Rows:
    sheets, slots = dict[str, flight_tables.Rows](), scenario.flight.slots
    for each in open_file(path, Query("--flight", "sheet", (part,) if part else ())):
        if not isinstance(each, Grid) or isinstance(each.cells, str):
            raise InputError(f"{path}: a flight isn't read from an archive. {NAME_THEM}")
        rows = islice(each.cells, MAX_ROWS)
        texts = [["" if cell is None else str(cell).strip() for cell in row] for row in rows]
        numbers = sum(cell[-1:].isdigit() for row in texts for cell in row)
        sheets |= {each.name: texts} if numbers >= 2 * (slots + 1) else {}
    if len(sheets) in (1, len(scenario.ends)):  # A fleet may have a sheet for each UAV.
        return [row for rows in sheets.values() for row in rows]
    if len(sheets) > 1:
        advice = f'Choose one, as in --flight "{path.name}:{next(iter(sheets))}"'
        raise InputError(f"{path}: it has the sheets {listed(map(repr, sheets))}. {advice}")
    raise InputError(f"{path}: no sheet holds {slots + 1} positions, from the start on.")
