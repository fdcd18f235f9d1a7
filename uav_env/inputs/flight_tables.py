"""A flight in a table: with a header that names its columns, or as bare numbers."""

import csv
import re
from collections.abc import Iterator

import numpy as np

from uav_env.basics.errors import InputError, counted, log
from uav_env.basics.jit import Floats
from uav_env.inputs import flight_axes
from uav_env.inputs.flight_axes import BY_UAV, COORDINATES_LAST, NAME_THEM, Order
from uav_env.inputs.formats.content import TITLE_LINES, Grid
from uav_env.inputs.projection import Projection
from uav_env.inputs.tables import cells, placing
from uav_env.inputs.tables.columns import FLIGHT_COLUMNS, POSITION_COLUMNS, candidates
from uav_env.inputs.tables.sheets import DELIMITERS, Sheet, Wanted, split_cells
from uav_env.inputs.tables.times import times_in
from uav_env.inputs.words import name_key
from uav_env.problem.flight_spec import MAX_SLOTS
from uav_env.problem.scenario import Scenario

Rows = list[list[str]]
_STARTS_A_NUMBER = re.compile(r"'?[+−-]?(\d|[.,]\d|nan$|inf$)", re.IGNORECASE)
_UAV_NUMBER = re.compile(r"(?i)(?:uav|drone|agent)?[ _#]*(\d+)")  # As in x1, or uav_2_y.


def split_rows(text: str, source: str) -> tuple[Rows, str]:
    """The cells of each line, and their delimiter. A comment counts only if it is the header."""
    lines = [line.strip(" \x1a") for line in text.split("\n")]
    lines = [
        line if line.strip(DELIMITERS) and line[:4].lower() != "sep=" else "" for line in lines
    ]
    if not (numeric := [line for line in lines if line and line[0] not in "#%"]):
        raise InputError(f"{source}: it holds no positions.")
    middle = numeric[len(numeric) // 2]
    # Commas come last, as they may be decimal marks.
    is_spaced = re.search(r"\d +[+-]?\d", middle.partition('"')[0]) and ":" not in middle
    delimiter = next((m for m in ";\t|" if m in middle), ",")
    delimiter = " " if delimiter == "," and (is_spaced or "," not in middle) else delimiter
    try:
        for at, line in enumerate(lines):
            if line[:1] in ("#", "%"):
                is_header = at < TITLE_LINES and _headers(split_cells(line, delimiter), source)
                lines[at] = line.lstrip("#% ") if is_header else ""
        ended = (line.rstrip(delimiter) for line in lines)
        rows = csv.reader(ended, delimiter=delimiter, skipinitialspace=True)
        return [[cell.strip() for cell in row] for row in rows], delimiter
    except csv.Error as error:
        raise InputError(f"{source}: {error}.") from None


def table_numbers(
    rows: Rows, delimiter: str, scenario: Scenario, source: str
) -> tuple[Floats, tuple[Order, ...]]:
    """The table's positions, or all its numbers if it has no header, and their possible orders."""
    max_rows = len(scenario.ends) * (MAX_SLOTS + 1)
    wanted = Wanted(FLIGHT_COLUMNS, placing.has_position, placing.WANTED, max_rows)
    filled = [row for row in rows if any(row)]
    if len({len(row) for row in filled}) == 1 and _headers([row[0] for row in filled], source):
        rows = [list(row) for row in zip(*filled, strict=True)]  # Each row begins with its name.
    for at, row in enumerate(rows[:TITLE_LINES]):
        has_row_names = delimiter == " " and len(filled[-1]) == len(row) + 1  # As R writes them.
        if headers := _headers(["", *row] if has_row_names else row, source):
            grids = ([*[[]] * at, header, *rows[at + 1 :]] for header in headers)
            sheets = [Sheet(Grid(source, each, delimiter=delimiter), wanted) for each in grids]
            parts = [_positions(sheet, scenario) for sheet in sheets]
            is_by_uav = len(sheets) > 1 or "uav" in sheets[0].found
            return np.vstack(parts), (BY_UAV,) if is_by_uav else COORDINATES_LAST
    return _bare_numbers(rows, delimiter, source), flight_axes.ANY_ORDER


def _headers(row: list[str], source: str) -> Rows:
    """The row, if it names a position. If it names one for each UAV, a header for each of them."""

    def names_a_position(header: list[str]) -> bool:
        columns = POSITION_COLUMNS.items()
        return placing.has_position(
            {k for k, each in columns if candidates(header, each, k, source)}
        )

    if len(row) > 1000 or all(map(_STARTS_A_NUMBER.match, row)):
        return []
    if names_a_position(row):
        return [row]
    numbers = [int(found[1][:9]) if (found := _UAV_NUMBER.search(cell)) else None for cell in row]
    own = (
        [
            _UAV_NUMBER.sub("", c) if n in (uav, None) else ""
            for c, n in zip(row, numbers, strict=True)
        ]
        for uav in sorted({n for n in numbers if n is not None})
    )
    return list(filter(names_a_position, own))


def _positions(sheet: Sheet, scenario: Scenario) -> Floats:
    """(rows, 2) in metres, in order of UAV and time. The other known columns are checked."""
    if {"x", "y"} <= sheet.found.keys():  # Metres are more exact than degrees, so they come first.
        points, unused = placing.numbers_in(sheet, ("x", "y")), {"lat", "lon", "position"}
    else:
        projection = Projection(scenario.site.origin) if scenario.site else None
        points = placing.positions_in(sheet, projection, scenario.flight.range_m)
        unused = placing.unused_keys(sheet)
    if not len(points):
        raise InputError(f"{sheet.source}: it holds no positions.")
    keys = [*_sort_keys(sheet, scenario), _uav_numbers(sheet, len(scenario.ends))]
    sheet.explain(unused)
    return points[np.lexsort(keys)]


def _sort_keys(sheet: Sheet, scenario: Scenario) -> Iterator[Floats]:
    for role in (role for role in ("altitude", "slot", "time") if role in sheet.found):
        try:
            if role == "time":
                values = times_in(sheet, None, None)
            else:
                values = np.array([sheet.number(row, role) for row in sheet.rows])
        except InputError as error:
            log.warning("warning: %s So %r was not checked.", error, sheet.header(role))
            continue
        flight_axes.check_column(role, sheet.header(role), values, scenario, sheet.source)
        # A column that doesn't give each slot its own value can't put the rows in order.
        if role != "altitude" and len(np.unique(values)) > scenario.flight.slots:
            yield values


def _uav_numbers(sheet: Sheet, uavs: int) -> np.ndarray:
    """Each row's UAV, counted from 0 in the natural order of their labels: 1, 2, 10."""
    for match in sheet.options.get("uav", ()):
        # A workbook names a UAV only in the first of its merged cells.
        label = ""
        labels = [label := name_key(row.cells[match.at]) or label for row in sheet.rows]
        numbers = {each: n for n, each in enumerate(sorted(sorted({*labels}), key=len))}
        # A column that never repeats numbers the rows, and one letter may stand for anything.
        if len(numbers) == len(labels) or (
            len(sheet.headers[match.at]) == 1 and len(numbers) != uavs
        ):
            continue
        counts = np.bincount(found := np.array([numbers[each] for each in labels]))
        if len(counts) != uavs or np.ptp(counts):
            raise InputError(
                f"{sheet.source}: by its column {sheet.headers[match.at]!r} it has "
                f"{counted(len(counts), 'UAV')}, with {counts.tolist()!s:.80} rows. The scenario "
                f"has {uavs}, and each needs the same number of rows."
            )
        sheet.found["uav"] = match
        return found
    sheet.found.pop("uav", None)
    return np.zeros(len(sheet.rows))


def _bare_numbers(rows: Rows, delimiter: str, source: str) -> Floats:
    """A title, an index and the headers that pandas, R and MATLAB make up are left out."""
    body = [(line, row) for line, row in enumerate(rows, 1) if any(row)]
    while len(body) > 2 and len(body[0][1]) == 1 < len(body[-1][1]):
        body.pop(0)
    if len(body) < 2:
        raise InputError(f"{source}: it holds no positions, or only one row. {NAME_THEM}")
    margin = min(next(at for at, cell in enumerate(row) if cell) for _, row in body)
    body = [(line, row[margin:]) for line, row in body]
    has_index = not body[0][1][0] or len(body[0][1]) + 1 == len(body[1][1])
    head = body[0][1][not body[0][1][0] :]
    stem = re.sub(r"\d+$", "", head[0])
    counts = ([f"{stem}{n + first}" for n in range(len(head))] for first in (0, 1))
    if head in counts and (has_index or not _STARTS_A_NUMBER.match(head[0])):
        body = [(line, row[has_index:]) for line, row in body[1:]]
    elif not all(map(_STARTS_A_NUMBER.match, head := body[0][1])):
        raise InputError(
            f"{source}: its columns are {head!r:.80}, and it isn't clear which are x and y. "
            + NAME_THEM
        )
    mark, numbers = cells.decimal_mark((cell for _, row in body for cell in row), delimiter), []
    for line, row in body:
        try:
            if len(row) != len(head):
                raise ValueError(f"is missing or extra: it has {len(row)}, not {len(head)}")
            numbers.append([cells.decimal(cell, mark) for cell in row])
        except ValueError as error:
            raise InputError(f"{source}: row {line}: a cell {error}.") from None
    return np.array(numbers)
