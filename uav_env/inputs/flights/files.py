"""A flight's positions from another program: a table, NumPy's arrays or MATLAB's."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from itertools import islice, permutations, product
from pathlib import Path

import numpy as np
from numpy.lib.format import read_array

from uav_env.basics.errors import counted
from uav_env.basics.files import decode, parsing, read_bytes
from uav_env.basics.jit import Floats
from uav_env.inputs.account import Account, account_of, listed, note, note_extent
from uav_env.inputs.flights import axes, mat_files
from uav_env.inputs.flights.axes import AS_A_LOG, Numbers, check_altitude, check_steps, settle_ends
from uav_env.inputs.formats.content import MAX_ROWS, TITLE_LINES, Grid
from uav_env.inputs.formats.opening import open_file, refuse_unread
from uav_env.inputs.tables import cells, finding, placing
from uav_env.inputs.tables.columns import FLIGHT_COLUMNS, POSITION_COLUMNS
from uav_env.inputs.tables.sheets import DELIMITERS, Sheet, Wanted, split_cells
from uav_env.inputs.tables.times import Clock, clock_in
from uav_env.inputs.words import clean_name, datum_in, name_key
from uav_env.problem.flight_spec import MAX_SLOTS
from uav_env.problem.scenario import Scenario

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".npy", ".npz", ".mat", ".xlsx", ".ods")
_MAX_FILE_MB = 16
_FOR_HEADERS = {"units", "frame", "filter", "no_data", "waive", "day_first"}
Arrays = dict[str, np.ndarray]

Rows = list[list[str]]
_WANTED = Wanted(FLIGHT_COLUMNS, ("x", "y"))
_STARTS_A_NUMBER = re.compile(r"'?[+−-]?(\d|[.,]\d|nan$|inf$)", re.IGNORECASE)
_UAV_NUMBER = re.compile(r"(?i)(?:uav|drone|agent)?[ _#]*(\d+)")  # As in x1, or uav_2_y.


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
    found = list(axes.arrangements(array, orders, scenario))
    if not found and array.ndim == 2 and array[:1].tolist() == [list(range(array.shape[1]))]:
        found = list(axes.arrangements(array[1:], orders, scenario))  # pandas numbers its columns.
    if not (found or scenario.uav_axis) and array.ndim == 2 and 2 in array.shape:
        # Only its length is wrong, which the scorer says in this flight's own row.
        return array if array.shape[1] == 2 else array.T
    if not (best := axes.best_of(found, account)):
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
        return _table_numbers(_sheet(account, scenario), "", scenario, account)
    note("format", "delimited text")
    refuse_unread(data, account)
    text = decode(data, account.path, guess=True)
    if text.lstrip().startswith(("<", "{", "[", "FMT,")):
        account.stop(f"a flight is a table or an array. {axes.NAME_THEM} {AS_A_LOG}")
    if text.count("\n") > 3 * most_rows:  # Some may be blank.
        account.stop(f"more rows than the limit of {MAX_SLOTS + 1:,} for each UAV. {AS_A_LOG}")
    return _table_numbers(*_split_rows(text, account), scenario, account)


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
    arrays = {name: each.astype(float) for name, each in arrays.items() if each.dtype.kind in "fiu"}
    options = _options(arrays, scenario)
    account.check_named(account.keys.layer, options, "array")
    asked = {name: options[name] for name in options if name in (account.keys.layer or options)}
    found = {k: list(axes.arrangements(v.array, v.orders, scenario)) for k, v in asked.items()}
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
                check_steps(array, role, name, scenario, account)
            elif role == "altitude" and (is_column or array.size == 1):
                check_altitude(array, datum_in(name), name, scenario, account)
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


def _split_rows(text: str, account: Account) -> tuple[Rows, str]:
    """The cells of each line, and their delimiter. A comment counts only if it is the header."""
    lines = [line.strip(" \x1a") for line in re.sub(r"(?i)\Asep=.", "", text).split("\n")]
    numeric = [line for line in lines if line.strip(DELIMITERS) and line[0] not in "#%"]
    if not numeric:
        account.stop("it holds no positions.")
    middle = numeric[len(numeric) // 2]
    # Commas come last, as they may be decimal marks.
    is_spaced = re.search(r"\d +[+-]?\d", middle.partition('"')[0]) and ":" not in middle
    plain = " " if is_spaced or "," not in middle else ","
    delimiter = next((mark for mark in ";\t|" if mark in middle), plain)
    with parsing(account.path, "it is damaged", csv.Error):
        for at, line in enumerate(lines):
            if line[:1] in ("#", "%"):
                is_header = at < TITLE_LINES and _headers(split_cells(line, delimiter))
                lines[at] = line.lstrip("#% ") if is_header else ""
        ended = (line.rstrip(DELIMITERS) for line in lines)
        rows = csv.reader(ended, delimiter=delimiter, skipinitialspace=True)
        return [[cell.strip() for cell in row] for row in rows], delimiter


def _table_numbers(rows: Rows, delimiter: str, scenario: Scenario, account: Account) -> Numbers:
    """The table's positions, or all its numbers if it has no header."""
    filled = [row for row in rows if any(row)]
    tables: list[Rows] = []
    if len({len(row) for row in filled}) == 1 and _headers([row[0] for row in filled]):
        rows = [list(row) for row in zip(*filled, strict=True)]  # Each row begins with its name.
    for at, row in enumerate(rows[:TITLE_LINES]):
        has_row_names = delimiter == " " and len(filled[-1]) == len(row) + 1  # As R writes them.
        if headers := _headers(["", *row] if has_row_names else row):
            tables = [[*[[]] * at, header, *rows[at + 1 :]] for header in headers]
            break
    if not (tables or account.keys.columns) and (bare := _bare_numbers(rows, delimiter, account)):
        return Numbers(np.array(bare))
    sheets = [Sheet(Grid(each, delimiter=delimiter), _WANTED, account) for each in tables or [rows]]
    parts, are_rounded = zip(*(_positions(sheet, scenario) for sheet in sheets), strict=True)
    is_by_uav = len(sheets) > 1 or "uav" in sheets[0].found
    orders = (axes.BY_UAV,) if is_by_uav else axes.COORDINATES_LAST
    return Numbers(np.vstack(parts), orders, any(are_rounded))


def _names_a_position(header: list[str]) -> bool:
    return _WANTED.is_header({k for k, each in POSITION_COLUMNS.items() if each.matches(header)})


def _headers(row: list[str]) -> Rows:
    """The row, if it names a position. If it names one for each UAV, a header for each of them."""
    if len(row) > 1000 or all(map(_STARTS_A_NUMBER.match, row)):
        return []
    if _names_a_position(row):
        return [row]
    numbers = [int(found[1][:9]) if found else None for found in map(_UAV_NUMBER.search, row)]
    bare = list(zip((_UAV_NUMBER.sub("", cell) for cell in row), numbers, strict=True))
    uavs = sorted({n for n in numbers if n is not None})
    own = ([cell if n in (uav, None) else "" for cell, n in bare] for uav in uavs)
    return list(filter(_names_a_position, own))


def _positions(sheet: Sheet, scenario: Scenario) -> tuple[Floats, bool]:
    """(rows, 2) in metres, in order of UAV and time, and whether they were converted to them."""
    account = sheet.account
    needed = scenario.flight.slots + 1
    has_both = {"x", "y"} <= sheet.found.keys() - set(sheet.form) and not sheet.chosen
    if has_both and not scenario.site:
        sheet.form = ("x", "y")
    finding.settle(sheet)
    account.used += len(sheet.rows)
    points = placing.positions_in(sheet, scenario.flight.range_m)
    if len(sheet.rows) not in (needed, len(scenario.ends) * needed):
        cause = f"it has {counted(len(sheet.rows), 'position')}, and this scenario needs {needed:,}"
        account.stop(f"{cause} for each UAV: the start, and one for each slot. {AS_A_LOG}")
    # Metres are more exact than degrees, if they are the scenario's.
    if has_both and np.abs(sheet.numbers("x", "y") - points).max() < 1:
        points = sheet.numbers("x", "y")
        sheet.form = ("x", "y")
    if "altitude" in sheet.found:
        heights_m, datum = placing.heights_in(sheet)
        check_altitude(heights_m, datum, sheet.header("altitude"), scenario, account)
    order = np.lexsort([*_sort_keys(sheet, scenario), _uav_numbers(sheet, len(scenario.ends))])
    sheet.explain()
    return points[order], sheet.form != ("x", "y") or ":" in (account.keys.frame or "")


def _sort_keys(sheet: Sheet, scenario: Scenario) -> Iterator[Floats]:
    for role in filter(sheet.found.get, ("slot", "time")):
        with sheet.optional(role):
            clock = clock_in(sheet) if role == "time" else Clock(sheet.numbers(role)[:, 0])
        values = clock.times_s
        while clock.is_bare and np.ptp(values) > 500 * scenario.flight.duration_s:
            values = values / 1000  # Only one unit can give the scenario's duration.
        # One letter may stand for anything, such as the number of a user.
        if role == "time" or len(sheet.header(role)) > 1 or len({*values}) > scenario.flight.slots:
            check_steps(values, role, sheet.header(role), scenario, sheet.account)
            yield values


def _uav_numbers(sheet: Sheet, uavs: int) -> np.ndarray:
    """Each row's UAV, counted from 0 in the natural order of their labels: 1, 2, 10."""
    for match in sheet.options.get("uav", ()):
        # A table may name a UAV only in its first row.
        header = sheet.headers[match.at]
        labels = [name_key(row.cells[match.at]) for row in sheet.rows]
        for n in range(1, len(labels)):
            labels[n] = labels[n] or labels[n - 1]
        numbers = {each: n for n, each in enumerate(sorted(sorted({*labels}), key=len))}
        # A column that never repeats numbers the rows, and one letter may stand for anything.
        if len(numbers) == len(labels) or (len(header) == 1 and len(numbers) != uavs):
            continue
        found = np.array([numbers[each] for each in labels])
        counts = np.bincount(found)
        if len(counts) != uavs or np.ptp(counts):
            cause = f"by its column {header!r} it has {counted(len(counts), 'UAV')}, with "
            cause += f"{counts.tolist()!s:.80} rows. The scenario has {uavs}, each with as many."
            sheet.account.stop(cause, ("columns.uav", ""))
        sheet.found["uav"] = match
        return found
    sheet.found.pop("uav", None)
    return np.zeros(len(sheet.rows))


def _bare_numbers(rows: Rows, delimiter: str, account: Account) -> list[list[float]]:
    """Without a title, an index, and a header of pandas, R or MATLAB. Under any other, none."""
    body = [(line, row) for line, row in enumerate(rows, 1) if any(row)]
    while len(body) > 2 and len(body[0][1]) == 1 < len(body[-1][1]):
        body.pop(0)
    if len(body) < 2:
        account.stop(f"it holds no positions, or only one row. {axes.NAME_THEM}")
    margin = min(next(at for at, cell in enumerate(row) if cell) for _, row in body)
    body = [(line, row[margin:]) for line, row in body]
    top = body[0][1]
    has_index = not top[0] or len(top) + 1 == len(body[1][1])
    head = top if top[0] else top[1:]
    stem = re.sub(r"\d+$", "", head[0])
    counts = ([f"{stem}{n + first}" for n in range(len(head))] for first in (0, 1))
    if head in counts and (has_index or not _STARTS_A_NUMBER.match(head[0])):
        body = [(line, row[1:] if has_index else row) for line, row in body[1:]]
    elif not all(map(_STARTS_A_NUMBER.match, top)):
        return []
    mark = cells.decimal_mark((cell for _, row in body for cell in row), delimiter)
    numbers = []
    for line, row in body:
        if len(row) != len(head):
            account.stop(f"row {line} has {len(row)} cells, and the first has {len(head)}.")
        with parsing(account.path, f"row {line}", ValueError):
            numbers.append([cells.decimal(cell, mark) for cell in row])
    return numbers
