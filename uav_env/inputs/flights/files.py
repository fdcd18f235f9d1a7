"""A flight's positions from another program: a table, NumPy's arrays or MATLAB's."""

import io
import zipfile
from itertools import islice, permutations, product
from pathlib import Path

import numpy as np
from numpy.lib.format import read_array

from uav_env.basics.files import decode, parsing, read_bytes
from uav_env.basics.jit import Floats
from uav_env.inputs.account import Account, account_of, listed, note, note_extent
from uav_env.inputs.flights import axes, mat_files
from uav_env.inputs.flights.axes import AS_A_LOG, check_altitude, check_steps, settle_ends
from uav_env.inputs.flights.tables import Numbers, Rows, split_rows, table_numbers
from uav_env.inputs.formats import unread
from uav_env.inputs.formats.content import MAX_ROWS, Grid
from uav_env.inputs.formats.opening import open_file
from uav_env.inputs.tables.columns import FLIGHT_COLUMNS
from uav_env.inputs.words import clean_name, datum_in
from uav_env.problem.flight_spec import MAX_SLOTS
from uav_env.problem.scenario import Scenario

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".npy", ".npz", ".mat", ".xlsx", ".ods")
_MAX_FILE_MB = 16
_FOR_HEADERS = {"units", "frame", "filter", "no_data", "waive", "day_first"}
Arrays = dict[str, np.ndarray]


def file_and_part(path: Path) -> tuple[Path, str]:
    """`FILE:NAME` names one variable or sheet of a file."""
    name, _, part = path.name.rpartition(":")
    is_split = Path(name).suffix.lower() in SUFFIXES and not path.exists()
    return (path.with_name(name), part) if is_split else (path, "")


def read_flight(given: Path, scenario: Scenario) -> Floats:
    """(N + 1, 2) in metres, or a fleet's (U, N + 1, 2)."""
    path, part = file_and_part(given)
    account = account_of("flight", path, scenario)
    if part:
        account.keys = account.keys.model_copy(update={"layer": (part,)})
    array, orders, is_rounded = _numbers(account, scenario)
    if array.dtype.kind not in "fiu":
        account.stop(f"positions must be real numbers, and these are {array.dtype}.")
    if account.found:
        note("rows", account.close("row"))
    elif keys := account.keys.model_dump(exclude_defaults=True).keys() & _FOR_HEADERS:
        account.stop(f"it has no header, so the key {min(keys)} has no effect. {axes.NAME_THEM}")
    array = np.squeeze(array).astype(float)
    found = list(axes.arrangements(array, scenario, orders))
    if not found and array.ndim == 2 and array[:1].tolist() == [list(range(array.shape[1]))]:
        found = list(axes.arrangements(array[1:], scenario, orders))  # pandas numbers its columns.
    if not (found or scenario.uav_axis) and array.ndim == 2 and 2 in array.shape:
        # Only its length is wrong, which the scorer says in this flight's own row.
        return array if array.shape[1] == 2 else array.T
    best = axes.best_of(found, account)
    if not best:
        cause = f"its numbers have the shape {array.shape}, and it isn't clear which are x and y."
        needs = f"This scenario needs {scenario.flight.slots + 1} positions for each UAV."
        account.stop(f"{cause} {needs} {axes.NAME_THEM} {AS_A_LOG}")
    note("axes", best.words)
    note_extent(best.paths)
    settle_ends(best.paths, is_rounded, scenario, account)
    return best.paths.reshape(*scenario.uav_axis, -1, 2)


def _numbers(account: Account, scenario: Scenario) -> Numbers:
    data = read_bytes(account.path, _MAX_FILE_MB)
    most_rows = len(scenario.ends) * (MAX_SLOTS + 1)
    with parsing(account.path, "not a readable file of plain numbers", Exception):
        if data.startswith(b"\x93NUMPY") or account.path.suffix.lower() == ".npy":
            note("format", "NumPy's .npy")
            return Numbers(read_array(io.BytesIO(data), allow_pickle=False))
        if data.startswith(b"MATLAB") or account.path.suffix.lower() == ".mat":
            note("format", "MATLAB's .mat")
            arrays = mat_files.read_arrays(data, axes.MAX_COLUMNS * most_rows)
            return _chosen(arrays, scenario, account)
        if data.startswith(b"PK") and b".npy" in data[:1000]:
            note("format", "NumPy's .npz")
            return _chosen(_npz_arrays(data, account), scenario, account)
    if data.startswith(b"PK"):
        return table_numbers(_sheet(account, scenario), "", scenario, account)
    note("format", "delimited text")
    unread.refuse(data, account)
    text = decode(data, account.path, guess=True)
    if text.lstrip().startswith(("<", "{", "[", "FMT,")):
        account.stop(f"a flight is a table or an array. {axes.NAME_THEM} {AS_A_LOG}")
    if text.count("\n") > 3 * most_rows:  # Some may be blank.
        account.stop(f"more rows than the limit of {MAX_SLOTS + 1:,} for each UAV. {AS_A_LOG}")
    return table_numbers(*split_rows(text, account), scenario, account)


def _npz_arrays(data: bytes, account: Account) -> Arrays:
    """Pickled objects are never loaded."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(each.file_size for each in archive.infolist()) > _MAX_FILE_MB * 2**20:
        account.stop(f"larger than the limit of {_MAX_FILE_MB} MB, unpacked.")
    plain = (name for name in archive.namelist() if b"'|O'" not in archive.open(name).read(99))
    return {name[:-4]: read_array(archive.open(name), allow_pickle=False) for name in plain}


def _options(arrays: Arrays, scenario: Scenario) -> dict[str, Numbers]:
    """What could be the flight in a workspace: x and y, one array, or an array for each UAV."""
    options = {name: Numbers(each) for name, each in arrays.items()}
    named = {name.lower(): name for name in sorted(arrays)}  # x is taken before X.
    x, y = (np.squeeze(arrays.get(named.get(key, ""), [])) for key in "xy")
    if x.size and x.shape == y.shape:
        others = {name: each for name, each in options.items() if name.lower() not in ("x", "y")}
        return {"x+y": Numbers(np.stack([x, y], axis=-1), axes.COORDINATES_LAST)} | others
    shapes = [each for n in (2, 3) for each in permutations((scenario.flight.slots + 1, n))]
    own = {name: each for name, each in arrays.items() if each.shape in shapes}
    is_one_shape = len({each.shape for each in own.values()}) == 1
    if is_one_shape and len(own) == len(scenario.ends) > 1:
        options["+".join(own)] = Numbers(np.stack(list(own.values())))
    return options


def _chosen(arrays: Arrays, scenario: Scenario, account: Account) -> Numbers:
    """The flight among a workspace's variables. It begins at the starts."""
    held = listed(f"{clean_name(k)} ({'×'.join(map(str, v.shape))})" for k, v in arrays.items())
    arrays = {name: each for name, each in arrays.items() if each.dtype.kind in "fiu"}
    options = _options(arrays, scenario)
    account.check_named(account.keys.layer, options, "array")
    found = {
        name: list(axes.arrangements(np.squeeze(array).astype(float), scenario, orders))
        for name, (array, orders, _) in options.items()
        if name in account.keys.layer or not account.keys.layer
    }
    names = [k for k, each in found.items() if not all(r.mismatch.misses_a_start for r in each)]
    names = names or [name for name in found if found[name]]
    if not names:
        advice = f"Save {scenario.flight.slots + 1} real positions as one array, or as x and y."
        account.stop(f"it holds {held or 'no arrays'}. {advice} A struct needs save's '-struct'.")
    if len(names) > 1:
        account.stop(f"it holds {held}. Choose one, as in --flight {account.path.name}:{names[0]}")
    note("arrays", f"it holds {held}, and the flight is {names[0]}")
    for (name, array), role in product(arrays.items(), ("altitude", "time")):
        is_column = array.size % (scenario.flight.slots + 1) == 0 and array.size > 0
        is_column &= name != names[0]
        if FLIGHT_COLUMNS[role].matches([name]) and account.keys.columns.get(role, name) == name:
            if role == "time" and is_column:
                check_steps(array.astype(float), role, name, scenario, account)
            elif role == "altitude" and (is_column or array.size == 1):
                check_altitude(array.astype(float), datum_in(name), name, scenario, account)
    return options[names[0]]


def _sheet(account: Account, scenario: Scenario) -> Rows:
    sheets: dict[str, Rows] = {}
    for each in open_file(account):
        if not isinstance(each, Grid) or isinstance(each.cells, str):
            account.stop(f"a flight isn't read from an archive. {axes.NAME_THEM} {AS_A_LOG}")
        rows = islice(each.cells, MAX_ROWS)
        texts = [["" if cell is None else str(cell).strip() for cell in row] for row in rows]
        if sum(cell[-1:].isdigit() for row in texts for cell in row) > 2 * scenario.flight.slots:
            sheets[each.name] = texts
    if len(sheets) not in (1, len(scenario.ends)):  # A fleet may have a sheet for each UAV.
        cause = f"{len(sheets)} of its sheets hold a position for each slot, and not one."
        account.stop(cause, *(("layer", name) for name in sheets))
    return [row for rows in sheets.values() for row in rows]
