"""Tables of numbers as people save them from spreadsheets."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from uav_env.basics.errors import InputError, log

_DELIMITERS = ",;\t|"
_SUMMARIES = ("total", "totals", "sum", "average", "mean")
_TITLE_LINES = 50
_DEGREES = ("", "deg", "degree", "degrees", "decimaldegrees", "dd", "wgs84", "n", "e")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class Column(NamedTuple):
    """What a column may be called, and the units that may follow that."""

    names: tuple[str, ...]
    units: tuple[str, ...] = ("",)


POSITION_COLUMNS = {
    "lat": Column(("lat", "latitude"), _DEGREES),
    "lon": Column(("lon", "lng", "long", "longitude"), _DEGREES),
    "x": Column(("x", "east"), ("", "m", "metres", "meters")),
    "y": Column(("y", "north"), ("", "m", "metres", "meters")),
}


def _squashed(text: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text).lower())


def match_columns(
    headers: list[str], columns: Mapping[str, Column], source: object
) -> dict[str, int]:
    """Where each column is. Of two names for one column, the one listed first is taken."""
    found = {}
    for key, (names, units) in columns.items():
        for name in names:
            hits = [
                i
                for i, header in enumerate(headers)
                if _squashed(header) in [name + u for u in units]
            ]
            if len(hits) > 1:
                raise InputError(
                    f"{source}: two columns could be {key}: {[headers[i] for i in hits]}."
                )
            if hits:
                found[key] = hits[0]
                break
        for header in headers if key not in found and len(units) > 1 else ():
            parts = re.fullmatch(
                r"(.*?)[ _(\[]+(km|ft|feet|ms|min|h|[kmg]?bps|[kmg]bit.?s)[)\]]?",
                header.strip().lower(),
            )
            if parts and _squashed(parts[1]) in names:
                raise InputError(f"{source}: column {header!r} has the unknown unit {parts[2]!r}.")
    return found


class Sheet:
    """`rows` are (line number, cell by column key). `is_header` tells the header from a title."""

    def __init__(
        self,
        text: str,
        source: object,
        columns: Mapping[str, Column],
        is_header: Callable[[set[str]], bool],
        wanted: str,
        max_rows: int,
    ) -> None:
        self.source = source
        self._delimiter, line, headers, self.found = self._find_header(
            text, columns, is_header, wanted
        )
        self.rows: list[tuple[int, dict[str, str]]] = []
        numeric = [key for key in self.found if len(columns[key].units) > 1]
        body = "".join(text.split("\n", line)[line:])
        for number, cells in self._records(body, line):
            if (
                cells == headers
                or not any(cells)
                or (cells[0].startswith("#") and not any(cells[1:]))
            ):
                continue
            if any(cells[len(headers) :]):
                raise InputError(
                    f"{source}: row {number} has more cells than the header. If its numbers have "
                    "decimal commas, separate the columns with semicolons."
                )
            if len(self.rows) == max_rows:
                raise InputError(f"{source}: more rows than the limit of {max_rows:,}.")
            cells += [""] * (len(headers) - len(cells))
            row = {key: cells[index] for key, index in self.found.items()}
            units = all(row[key] and _squashed(row[key]) in columns[key].units for key in numeric)
            if cells[0].lower().rstrip(":") in _SUMMARIES or (units and not self.rows):
                log.warning("warning: %s: row %d is taken as units or totals.", source, number)
            else:
                self.rows.append((number, row))
        clear = [
            row[key]
            for _, row in self.rows
            for key in numeric
            if key in ("lat", "lon") or not _GROUPED.fullmatch(row[key])
        ]
        self._decimal_marks = {mark for cell in clear for mark in re.findall("[.,]", cell)[-1:]}

    def _find_header(
        self,
        text: str,
        columns: Mapping[str, Column],
        is_header: Callable[[set[str]], bool],
        wanted: str,
    ) -> tuple[str, int, list[str], dict[str, int]]:
        for line, words in enumerate(text.split("\n", _TITLE_LINES)[:_TITLE_LINES], 1):
            for delimiter in _DELIMITERS:
                headers = [
                    cell.strip()
                    for cell in next(
                        csv.reader([words[:50_000]], delimiter=delimiter, skipinitialspace=True), []
                    )
                ]
                found = match_columns(headers, columns, self.source) if len(headers) > 1 else {}
                if is_header(set(found)):
                    return delimiter, line, headers, found
        raise InputError(f"{self.source}: no header row names the columns {wanted}.")

    def _records(self, body: str, before: int) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(
            io.StringIO(body.rstrip("\x1a\0")), delimiter=self._delimiter, skipinitialspace=True
        )
        begins = before + 1
        try:
            for cells in reader:
                # An unclosed quote would swallow the rows after it.
                if any(
                    cell.count("\n") and cell.endswith("\n") and body.count('"') % 2
                    for cell in cells
                ):
                    raise csv.Error("a quote is never closed")
                yield begins, [cell.strip().strip("\ufeff\u200b") for cell in cells]
                begins = before + reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{self.source}: row {begins}: {error}.") from None

    def where(self, line: int, row: dict[str, str]) -> str:
        return (
            f"{self.source}: " + f"user {row.get('user')!r:.60}, " * ("user" in row) + f"row {line}"
        )

    def number(self, line: int, row: dict[str, str], key: str) -> float:
        where = f"{self.where(line, row)}: {key}"
        text = unicodedata.normalize("NFKC", row[key]).lower().replace("−", "-").lstrip("'")
        sign = 1
        if key in ("lat", "lon"):
            if side := re.fullmatch(
                r"([\d.,]+) ?°? ?([ns])" if key == "lat" else r"([\d.,]+) ?°? ?([ew])", text
            ):
                text, sign = side[1], -1 if side[2] in "sw" else 1
            text = text.rstrip("° ")
        elif _GROUPED.fullmatch(text):
            mark = text[-4]
            usual = {"," if self._delimiter == ";" else "."}
            if (self._decimal_marks or usual) != {mark}:
                raise InputError(
                    f"{where} {row[key]!r} is ambiguous: {mark!r} may mark thousands or decimals."
                )
        if re.fullmatch(
            r"[+-]?\d{1,3}((,\d{3})+\.|(\.\d{3})+,|([ '’]\d{3})+[.,]?)\d*", text
        ) and key not in ("lat", "lon"):
            text = re.sub(r"[.,](?=.*[.,])|[ '’]", "", text)
        text = text.replace(",", ".")
        if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
            raise InputError(f"{where} must be a decimal number (got {row[key]!r:.40}).")
        return sign * float(text)
