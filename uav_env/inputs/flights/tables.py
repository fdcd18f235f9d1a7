"""A flight in a table: with a header that names its columns, or as bare numbers."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from uav_env.basics.errors import counted
from uav_env.basics.files import parsing
from uav_env.basics.jit import Floats
from uav_env.inputs.account import Account
from uav_env.inputs.flights import axes
from uav_env.inputs.flights.axes import AS_A_LOG, check_altitude, check_steps
from uav_env.inputs.formats.content import TITLE_LINES, Grid
from uav_env.inputs.tables import cells, finding, placing
from uav_env.inputs.tables.columns import FLIGHT_COLUMNS, POSITION_COLUMNS
from uav_env.inputs.tables.sheets import DELIMITERS, Sheet, Wanted, split_cells
from uav_env.inputs.tables.times import Clock, clock_in
from uav_env.inputs.words import name_key
from uav_env.problem.scenario import Scenario

Rows = list[list[str]]
_WANTED = Wanted(FLIGHT_COLUMNS, ("x", "y"))
_STARTS_A_NUMBER = re.compile(r"'?[+−-]?(\d|[.,]\d|nan$|inf$)", re.IGNORECASE)
_UAV_NUMBER = re.compile(r"(?i)(?:uav|drone|agent)?[ _#]*(\d+)")  # As in x1, or uav_2_y.


class Numbers(NamedTuple):
    """What a file gives for a flight, with the orders that its axes may be in."""

    array: np.ndarray
    orders: tuple[axes.Order, ...] = axes.ANY_ORDER
    is_rounded: bool = False  # Whether its metres were converted from a map's coordinates.


def split_rows(text: str, account: Account) -> tuple[Rows, str]:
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


def table_numbers(rows: Rows, delimiter: str, scenario: Scenario, account: Account) -> Numbers:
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
