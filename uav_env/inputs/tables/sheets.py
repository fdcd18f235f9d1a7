"""Tables as people save them from spreadsheets and loggers: finding the header, and the rows."""

import csv
import io
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import islice, product, tee
from typing import NamedTuple

import numpy as np

from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats
from uav_env.inputs.account import Account, listed, note
from uav_env.inputs.formats.content import MAX_ROWS, TITLE_LINES, Grid
from uav_env.inputs.tables import cells
from uav_env.inputs.tables.columns import DEGREES, POSITION_COLUMNS, Column, Match
from uav_env.inputs.words import METRES, SECONDS, spaced, squashed

DELIMITERS = ",;\t| "
# Degrees are preferred where a sheet has both kinds, as x and y may be from any origin.
_FORMS = ("lon", "lat"), ("x", "y"), ("position",)
_SUMMARIES = ("total", "totals", "sum", "average", "mean")
_UNIT_COLUMN = re.compile(r"(x|y|xy|position|coordinate|time|)(units?|uom)")


class Wanted(NamedTuple):
    """What a reader looks for in a table: a position, and a time if `example` has one."""

    columns: Mapping[str, Column]
    example: tuple[str, ...] = ("lat", "lon")  # The columns to offer lines for.
    max_rows: int = MAX_ROWS

    def is_header(self, keys: set[str]) -> bool:
        has_time = "time" not in self.example or not keys.isdisjoint(("time", "date"))
        return has_time and any(map(keys.issuperset, _FORMS))


class Row(NamedTuple):
    line: int
    cells: list[str]


class NoHeaderError(InputError):
    pass


def split_cells(line: str, delimiter: str) -> list[str]:
    """One line's cells. A comment mark is dropped, as NumPy and others comment the header out."""
    reader = csv.reader([line.lstrip("#% ")], delimiter=delimiter, skipinitialspace=True)
    return [cell.strip() for cell in next(reader, [])]


class Sheet:
    """`options` are the headers that may be each column, and `form` the keys of the position."""

    def __init__(self, grid: Grid, wanted: Wanted, account: Account) -> None:
        self.grid = grid
        self.account = account
        self.chosen = account.keys.columns
        self.columns = wanted.columns
        self._delimiter, line, self.headers, self.options = self._find_header(wanted)
        self.found = {key: matches[0] for key, matches in self.options.items()}
        forms = [form for form in _FORMS if self.found.keys() >= set(form)]
        framed = [form for form in forms if "x" in form and account.keys.frame]
        chosen = [form for form in forms if any(map(self.chosen.get, form))]
        self.form = (chosen or framed or forms)[0]
        self.rows = list(islice(self._rows(line), wanted.max_rows + 1))
        if len(self.rows) > wanted.max_rows:
            account.stop(f"more rows than the limit of {wanted.max_rows:,}.")
        while self.may_end_in_totals():
            if re.search(r"\d", self.text(self.rows[-1], self.form[0])):
                break  # It has a position, so it may be a zone or a user with such a name.
            account.warn(f"row {self.rows.pop().line} is taken as totals.")
        if self.rows and self._takes_units(self.rows[0].cells):
            del self.rows[0]
        numeric = [key for key in self.found if self.columns[key].units]
        degrees = [text for key in {"lat", "lon"} & {*numeric} for text in self.texts(key)]
        others = (text for key in numeric for text in self.texts(key) if ":" not in text)
        self._decimal_mark = cells.decimal_mark(others, self._delimiter, degrees)
        self._take_stated_units()
        self._take_unit_columns()

    def _first_rows(self) -> Iterator[tuple[str, int, list[str]]]:
        """The delimiter, the number and the cells of each row that may be the header."""
        text = self.grid.cells
        if not isinstance(text, str):
            rows = (["" if c is None else " ".join(str(c).split()) for c in row] for row in text)
            self._cells, first = tee(enumerate(rows, 1))
            for line, row in islice(first, TITLE_LINES):
                yield self.grid.delimiter, line, row
            return
        lines = text.split("\n", TITLE_LINES)[:TITLE_LINES]
        for delimiters in (DELIMITERS[:-1], " "):  # A title can look like a header with spaces.
            for line, words in enumerate(lines, 1):
                splits = {mark: split_cells(words[:50_000].strip(" "), mark) for mark in delimiters}
                for delimiter in sorted(splits, key=lambda each: -len(splits[each])):
                    yield delimiter, line, splits[delimiter]

    def _find_header(self, wanted: Wanted) -> tuple[str, int, list[str], dict[str, list[Match]]]:
        named = {key: self.chosen[key] for key in self.columns if self.chosen.get(key)}
        shown: list[str] = []
        for delimiter, line, headers in self._first_rows():
            places = {key: place_of(choice, headers) for key, choice in named.items()}
            free = ["" if at in places.values() else each for at, each in enumerate(headers[:999])]
            options = {k: v.matches(free) for k, v in self.columns.items() if k not in self.chosen}
            for key, at in places.items():
                if at >= 0:
                    options[key] = [Match(-1, at, self.columns[key].unit_in(headers[at]))]
            options = {key: matches for key, matches in options.items() if matches}
            is_one_cell = len(options) > 1 and len({each[0].at for each in options.values()}) == 1
            if named.keys() <= options.keys() and wanted.is_header({*options}) and not is_one_cell:
                # Columns chosen by number may have no header, and then this row is data.
                if any(re.match(r"[+-]?\.?\d", headers[at]) for at in places.values()):
                    return delimiter, line - 1, [""] * len(headers), options
                return delimiter, line, headers, options
            if line <= 5 and delimiter != " " and len(headers) > len(shown):
                shown = headers
        asked = listed([*map(repr, named.values()), *(k for k in wanted.example if k not in named)])
        lines = (self.account.line(f"columns.{k}", ...) for k in wanted.example if k not in named)
        cause = f"no header row names the columns {asked}. Its header is {','.join(shown)!r:.999}."
        raise NoHeaderError("\n".join([f"{self.account.path}: {cause}", *lines]))

    @property
    def keys(self) -> list[str]:
        """The wanted columns, without the other ways to give a position."""
        return [key for key in self.columns if key in self.form or key not in POSITION_COLUMNS]

    @property
    def taken(self) -> set[int]:
        """The places of the columns that are read."""
        return {match.at for match in self.found.values()}

    def explain(self) -> None:
        """Note which column was taken for what."""
        used = {self.found[key].at: key for key in self.keys if key in self.found}
        for at, key in used.items():
            usual = "" if key == "time" else next(iter(self.columns[key].units), "")
            unit = self.found[key].unit or usual
            header = repr(self.headers[at]) if self.headers[at] else f"column {at + 1}"
            note("columns", f"{key} is {header}, in {unit}" if unit else f"{key} is {header}")
        others = (each for at, each in enumerate(self.headers) if at not in used and each)
        note("not used", listed(map(repr, others), 40))

    def _rows(self, header_line: int) -> Iterator[Row]:
        headers = self.headers
        for line, row in self._records(header_line):
            is_comment = row and row[0][:1] == "#" and (self._delimiter == " " or not any(row[1:]))
            if self._delimiter and any(row[len(headers) :]) and not is_comment:
                advice = "If its numbers have decimal commas, separate the columns with semicolons."
                self.account.stop(f"row {line} has more cells than the header. {advice}")
            if any(row) and row != headers and not is_comment:
                yield Row(line, row + [""] * (len(headers) - len(row)))

    def may_end_in_totals(self) -> bool:
        return bool(self.rows) and self.rows[-1].cells[0].lower().rstrip(":") in _SUMMARIES

    def _takes_units(self, row: list[str]) -> bool:
        """Whether this is a row of units or dashes. Its units count as if in the header."""
        given = {key: row[m.at] for key, m in self.found.items() if self.columns[key].units}
        units = {key: squashed(text) for key, text in given.items() if squashed(text)}
        if not all(unit in self.columns[key].units for key, unit in units.items()):
            return False
        self.found |= {key: self.found[key]._replace(unit=unit) for key, unit in units.items()}
        return bool(units) or {*row} - {""} == {"-"}

    def _records(self, before: int) -> Iterator[tuple[int, list[str]]]:
        text = self.grid.cells
        if not isinstance(text, str):
            yield from islice(self._cells, before, None)
            return
        body = "".join(text.split("\n", before)[before:]).rstrip("\x1a\0")
        if self._delimiter == " ":
            body = re.sub(r"^ +", "", body.replace("\t", " "), flags=re.MULTILINE)
        # An unclosed quote would swallow the rows after it, or hide that the file ends early.
        is_open = body.count('"') % 2 == 1
        lines = io.StringIO(body)
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=is_open)
        begins = before + 1
        row = []
        try:
            for row in reader:
                yield begins, [cell.strip().strip("\ufeff\u200b") for cell in row]
                begins = before + reader.line_num + 1
        except csv.Error as error:
            self.account.stop(f"row {begins} is damaged, or a quote is never closed: {error}.")
        if 1 < len(row) < len([*filter(None, self.headers)]) and not body.endswith("\n"):
            self.account.incomplete("it ends in the middle of a row")

    def _take_stated_units(self) -> None:
        """Those that the scenario gives. A height's may also name its datum."""
        for name, words in self.account.keys.units.items():
            for key in self.found.keys() & (self.form if name == "position" else {name}):
                sizes = self.columns[key].units
                own = self.found[key].unit
                unit = next((word for word in spaced(words).split() if word in sizes), "")
                if not unit:
                    self.account.stop(f"{words!r} is no unit of its {key}: {listed(sizes, 40)}.")
                if sizes.get(own, sizes[unit]) != sizes[unit]:
                    self.account.stop(f"its {key} is in {own}, and the scenario says {unit}.")
                self.found[key] = self.found[key]._replace(unit=unit)

    def _take_unit_columns(self) -> None:
        """Each row's unit is written after its number."""
        for at, owner in enumerate(map(_UNIT_COLUMN.fullmatch, map(squashed, self.headers))):
            name, usual = ("time", "s") if owner and owner[1] == "time" else ("position", "m")
            if owner and name not in self.account.keys.units:
                keys = {owner[1]} if owner[1] in ("x", "y", "time") else {"x", "y"}
                for key, row in product(keys & self.found.keys() & {"time", *self.form}, self.rows):
                    if row.cells[at] and squashed(row.cells[at]) not in self.columns[key].units:
                        cause = f"its column {self.headers[at]!r} holds units that aren't known."
                        self.account.stop(cause, (f"units.{name}", usual))
                    row.cells[self.found[key].at] += row.cells[at]

    @contextmanager
    def optional(self, key: str) -> Iterator[None]:
        """An error within this gets the line that leaves the column unread."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{error}\n{self.account.line(f'columns.{key}', '')}") from None

    def texts(self, key: str) -> list[str]:
        at = self.found[key].at
        return [row.cells[at] for row in self.rows]

    def text(self, row: Row, key: str) -> str:
        return row.cells[self.found[key].at] if key in self.found else ""

    def header(self, key: str) -> str:
        return self.headers[self.found[key].at]

    def label(self, row: Row) -> str:
        numbers = self.grid.numbers
        return f"feature {numbers[row.line - 2]}" if numbers else f"row {row.line}"

    def where(self, row: Row) -> str:
        user = f"user {self.text(row, 'user')!r:.60}, " if "user" in self.found else ""
        return user + self.label(row)

    def has_unit(self, key: str) -> bool:
        is_in_cells = self.text(self.rows[0], key)[-1:].isalpha()
        return is_in_cells or self.found[key].unit in METRES | SECONDS

    def number(self, row: Row, key: str) -> float:
        """In metres, seconds or degrees, whatever unit it was given in."""
        units = self.columns[key].units
        _, at, unit = self.found[key]
        try:
            if units is DEGREES:
                # The header or the next cell may name the southern or the western hemisphere.
                sides = "ns" if key.endswith("lat") else "ew"
                is_negative = sides[1] in (unit, "".join(row.cells[at + 1 : at + 2]).lower())
                text = row.cells[at] + sides[1] if is_negative else row.cells[at]
                value, size = cells.degrees(text, sides), None
            else:
                value, size = cells.quantity(row.cells[at], units, self._decimal_mark)
        except ValueError as error:
            self.account.stop(f"{self.where(row)}: {key} {error}.")
        return cells.unpacked(value, unit) * (size or units.get(unit, 1.0))

    def numbers(self, *keys: str) -> Floats:
        """(rows, keys)."""
        return np.array([[self.number(row, key) for row in self.rows] for key in keys]).T


def place_of(choice: object, headers: list[str]) -> int:
    """The place of the column that the scenario names, by header or by number from 1, or -1."""
    if isinstance(choice, int):
        return choice - 1 if choice <= len(headers) else -1
    same = [at for at, each in enumerate(headers) if squashed(each) == squashed(choice)]
    return headers.index(str(choice)) if choice in headers else [*same, -1][0]
