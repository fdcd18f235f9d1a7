"""Tables as people save them from spreadsheets and loggers: finding the header, and the rows."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import islice, tee
from typing import NamedTuple

from uav_env.basics.errors import InputError, log, suggest
from uav_env.inputs.file_report import is_collecting, listed, note
from uav_env.inputs.formats.content import TITLE_LINES, Grid
from uav_env.inputs.tables import cells
from uav_env.inputs.tables.columns import POSITION_COLUMNS, Column, Match, candidates, unit_in
from uav_env.inputs.words import squashed

DELIMITERS = ",;\t| "
_SUMMARIES = ("total", "totals", "sum", "average", "mean")

_USUAL_UNITS = dict.fromkeys(("x", "y", "altitude"), "m") | dict.fromkeys(("lat", "lon"), "degrees")
_USUAL_UNITS |= {"min_rate": "bps/Hz", "data_mbit": "Mbit"}


class Wanted(NamedTuple):
    """What a reader looks for in a table."""

    columns: Mapping[str, Column]
    is_header: Callable[[set[str]], bool]  # Whether these columns are enough.
    words: str  # The same, for a message.
    max_rows: int
    table: str = ""  # The table of the scenario file where `columns` may be given.
    example: tuple[str, ...] = ()  # The keys to show there.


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
    """`chosen` are the columns that the user named, by header or by number from 1."""

    def __init__(self, grid: Grid, wanted: Wanted, chosen: Mapping[str, str | int] = {}) -> None:
        self.source, self._grid, self._wanted, self.chosen = grid.source, grid, wanted, chosen
        for key in chosen.keys() - wanted.columns.keys():
            hint = suggest(key, wanted.columns)
            raise InputError(f"{wanted.table}.columns: unknown key {key!r}. {hint}")
        self._delimiter, line, self.headers, self.options = self._find_header()
        self.found = {key: matches[0] for key, matches in self.options.items()}
        self.rows = list(self._rows(line))
        self._beside = dict(self._unit_columns())
        self.decimal_mark = self._decimal_mark()

    def _first_rows(self) -> Iterator[tuple[str, int, list[str]]]:
        """The delimiter, the number and the cells of each row that may be the header."""
        if not isinstance(text := self._grid.cells, str):
            self._cells, first = tee(
                ["" if cell is None else " ".join(str(cell).split()) for cell in row]
                for row in text
            )
            rows = enumerate(islice(first, TITLE_LINES), 1)
            yield from ((self._grid.delimiter, line, row) for line, row in rows)
            return
        lines = text.split("\n", TITLE_LINES)[:TITLE_LINES]
        for delimiters in (DELIMITERS[:-1], " "):  # A title can look like a header with spaces.
            for line, words in enumerate(lines, 1):
                splits = {mark: split_cells(words[:50_000].strip(" "), mark) for mark in delimiters}
                for delimiter in sorted(splits, key=lambda each: -len(splits[each])):
                    yield delimiter, line, splits[delimiter]

    def _find_header(self) -> tuple[str, int, list[str], dict[str, list[Match]]]:
        widest, shown = 0, ""
        for delimiter, line, headers in self._first_rows():
            options = self._matches(headers)
            if self.chosen.keys() <= options.keys() and self._wanted.is_header(set(options)):
                # Columns chosen by number may have no header, and then this row is data.
                if any(re.match(r"[+-]?\.?\d", headers[m[0].at]) for m in options.values()):
                    return delimiter, line - 1, [""] * len(headers), options
                return delimiter, line, headers, options
            if line <= 5 and delimiter != " " and len(headers) > widest:
                widest, shown = len(headers), (delimiter or ",").join(headers)
        raise NoHeaderError(
            f"{self.source}: no header row names the columns {self._wanted.words}. Its header is "
            f"{shown!r:.300}. {self.advice(*self._wanted.example)}"
        )

    def explain(self, unused: Collection[str] = ()) -> None:
        """Note which column was taken for what, apart from those found for the `unused` keys."""
        if not is_collecting():
            return
        used = {match.at: key for key, match in self.found.items() if key not in unused}
        for at, key in used.items():
            units = {self.unit(row, key) for row in self.rows} - {""}
            unit = " or ".join(sorted(units)) or _USUAL_UNITS.get(key)
            header = repr(self.headers[at]) if self.headers[at] else f"column {at + 1}"
            note("columns", f"{key} is {header}, in {unit}" if unit else f"{key} is {header}")
        others = (each for at, each in enumerate(self.headers) if at not in used and each)
        note("not used", listed(map(repr, others), 40))

    def advice(self, *keys: str, headers: Mapping[str, str] = {}) -> str:
        """How to name the columns in the scenario file."""
        if not self._wanted.table:
            return "Rename them."
        pairs = ", ".join(f'{key} = "{headers.get(key, "?")}"' for key in keys)
        how = "" if headers else ", by header or by number from 1"
        return f"Say which is which under [{self._wanted.table}]{how}: columns = {{ {pairs} }}"

    def _matches(self, headers: list[str]) -> dict[str, list[Match]]:
        found, words = {}, [squashed(header) for header in headers]
        for key, given in self.chosen.items():
            named = (n for n, word in enumerate(words) if word == squashed(str(given)))
            at = given - 1 if isinstance(given, int) else next(named, -1)
            if 0 <= at < len(headers):
                found[key] = [Match(at, unit_in(headers[at], self._wanted.columns[key]))]
        taken = {matches[0].at for matches in found.values()}
        free = ["" if at in taken else header for at, header in enumerate(headers)]
        has_place = bool(found.keys() & POSITION_COLUMNS.keys())
        for key, column in self._wanted.columns.items():
            is_unpaired = key in POSITION_COLUMNS and _PARTNERS.get(key) not in found
            if key in self.chosen or (has_place and is_unpaired):
                continue
            if matches := candidates(free, column, key, self.source):
                found[key] = matches
        return found

    def _rows(self, header_line: int) -> Iterator[Row]:
        headers, count, limit = self.headers, 0, self._wanted.max_rows
        for line, row in self._records(header_line):
            if row == headers or not any(row):
                continue
            if row[0].startswith("#") and (self._delimiter == " " or not any(row[1:])):
                continue
            if self._delimiter and any(row[len(headers) :]):
                raise InputError(
                    f"{self.source}: row {line} has more cells than the header. If its numbers "
                    "have decimal commas, separate the columns with semicolons."
                )
            row += [""] * (len(headers) - len(row))
            is_summary = row[0].lower().rstrip(":") in _SUMMARIES
            if is_summary or (not count and self._takes_units(row)):
                log.warning("warning: %s: row %d is taken as units or totals.", self.source, line)
                continue
            if (count := count + 1) > limit:
                raise InputError(f"{self.source}: more rows than the limit of {limit:,}.")
            yield Row(line, row)

    def _takes_units(self, row: list[str]) -> bool:
        """Whether this is a row of units, which then count as if they were in the header."""
        columns = self._wanted.columns
        given = {key: row[match.at] for key, match in self.found.items() if columns[key].units}
        units = {key: squashed(text) for key, text in given.items()}
        are_known = all(not unit or unit in columns[key].units for key, unit in units.items())
        if not (any(given.values()) and are_known):
            return False
        self.found |= {k: self.found[k]._replace(unit=unit) for k, unit in units.items() if unit}
        return True

    def _records(self, before: int) -> Iterator[tuple[int, list[str]]]:
        if not isinstance(text := self._grid.cells, str):
            yield from islice(enumerate(self._cells, 1), before, None)
            return
        body = "".join(text.split("\n", before)[before:]).rstrip("\x1a\0")
        if self._delimiter == " ":
            body = re.sub(r"^ +", "", body.replace("\t", " "), flags=re.MULTILINE)
        reader = csv.reader(io.StringIO(body), delimiter=self._delimiter, skipinitialspace=True)
        begins, has_odd_quotes = before + 1, body.count('"') % 2
        try:
            for row in reader:
                # An unclosed quote would swallow the rows after it.
                if has_odd_quotes and any(cell.endswith("\n") for cell in row):
                    raise csv.Error("a quote is never closed")
                yield begins, [cell.strip().strip("\ufeff\u200b") for cell in row]
                begins = before + reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{self.source}: row {begins}: {error}.") from None

    def _unit_columns(self) -> Iterator[tuple[str, int]]:
        columns = self._wanted.columns
        for at, header in enumerate(self.headers):
            keys = [key for key in self.found if squashed(header) in columns[key].unit_names]
            given = {squashed(row.cells[at]) for row in self.rows} - {""} if keys else set()
            if given and all(given <= columns[key].units.keys() for key in keys):
                yield from ((key, at) for key in keys)
            elif given:
                warning = "warning: %s: column %r holds no known units, and is ignored."
                log.warning(warning, self.source, header)

    def _decimal_mark(self) -> str | None:
        numeric = [key for key in self.found if self._wanted.columns[key].units]
        degrees = [text for key in {"lat", "lon"} & {*numeric} for text in self.texts(key)]
        others = (text for key in numeric for text in self.texts(key) if ":" not in text)
        return cells.decimal_mark(others, self._delimiter, degrees)

    def texts(self, key: str) -> list[str]:
        at = self.found[key].at
        return [row.cells[at] for row in self.rows]

    def text(self, row: Row, key: str) -> str:
        return row.cells[self.found[key].at] if key in self.found else ""

    def header(self, key: str) -> str:
        return self.headers[self.found[key].at]

    def label(self, row: Row) -> str:
        numbers = self._grid.numbers
        return f"feature {numbers[row.line - 2]}" if numbers else f"row {row.line}"

    def where(self, row: Row) -> str:
        user = f"user {self.text(row, 'user')!r:.60}, " if "user" in self.found else ""
        return f"{self.source}: {user}{self.label(row)}"

    def unit(self, row: Row, key: str) -> str:
        """As the header, a row of units or a column of units gives it."""
        beside = squashed(row.cells[self._beside[key]]) if key in self._beside else ""
        return beside or self.found[key].unit

    def number(self, row: Row, key: str) -> float:
        """In metres, seconds or degrees, whatever unit it was given in."""
        text, units = self.text(row, key), self._wanted.columns[key].units
        try:
            if key in ("lat", "lon"):
                value, size = cells.degrees(text, "ns" if key == "lat" else "ew"), None
            else:
                value, size = cells.quantity(text, units, self.decimal_mark)
        except ValueError as error:
            raise InputError(f"{self.where(row)}: {key} {error}.") from None
        return value * (size or units.get(self.unit(row, key), 1.0))


_PARTNERS = {"lat": "lon", "lon": "lat", "x": "y", "y": "x"}
