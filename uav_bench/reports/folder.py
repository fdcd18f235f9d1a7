"""The files that `--out` writes. In its tables, a name is never read as a formula or a command."""

import csv
import json
import re
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from uav_bench.reports import figures
from uav_bench.reports.board import Board
from uav_bench.reports.tables import scoreboard_rows
from uav_bench.runs.results import flat, records, write_document
from uav_env.basics.files import atomic_path, write_text

_NAMES = 2  # The scoreboard's first columns are words, and the rest numbers.
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
} | {mark: "\\" + mark for mark in "&%$#_{}"}


def write_reports(folder: Path, board: Board) -> None:
    entries = board.entries
    with atomic_path(folder / "results.json") as path, path.open("w", encoding="utf-8") as file:
        write_document(file, board.comparisons, [entry.summary for entry in entries])
    flights = (flat(row) for each in board.comparisons for row in records(each))
    write_csv(folder / "flights.csv", flights)
    write_csv(folder / "scoreboard.csv", board.summary)
    cells = scoreboard_rows(entries)
    headers = ["scenarios", *cells[0]]
    rows = [[entry.title, *row.values()] for entry, row in zip(entries, cells, strict=True)]
    write_text(folder / "scoreboard.md", _markdown_table(headers, rows))
    write_text(folder / "scoreboard.tex", _latex_table(headers, rows))
    figures.save_both(figures.profile_figure(entries), folder / "profile")
    if entries[0].sweep:
        figures.save_both(figures.sweep_figure(entries), folder / "sweep")


def write_csv(path: Path, rows: Iterable[Mapping[str, object]]) -> None:
    """There is a column for every key of any row, in the order in which the keys first appear."""
    keys: dict[str, None] = {}
    # The rows may be too many for memory, so they wait on disk until the header is known.
    with tempfile.TemporaryFile("w+", encoding="utf-8") as waiting:
        for row in rows:
            keys |= dict.fromkeys(row)
            print(json.dumps({key: _csv_cell(value) for key, value in row.items()}), file=waiting)
        waiting.seek(0)
        with atomic_path(path) as new, new.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerow(map(_csv_cell, keys))
            csv.DictWriter(file, list(keys)).writerows(map(json.loads, waiting))


def _csv_cell(value: object) -> str:
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return "" if value is None else str(value)


def _markdown_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        words = [re.sub(r"([\\`*_{}\[\]<>|~&$!#@:])", r"\\\1", cell) for cell in cells[:_NAMES]]
        return f"| {' | '.join([*words, *cells[_NAMES:]])} |\n"

    rule = "|" + "---|" * _NAMES + "--:|" * (len(headers) - _NAMES) + "\n"
    return line(headers) + rule + "".join(map(line, rows))


def _latex_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        text = " & ".join("".join(_LATEX.get(c, c) for c in cell) for cell in cells)
        # After a line break, a bracket or star would be read as that break's argument.
        return ("{}" if text.lstrip().startswith(("[", "*")) else "") + text + " \\\\\n"

    columns = "l" * _NAMES + "r" * (len(headers) - _NAMES)
    body = "\\hline\n".join(["", line(headers), "".join(map(line, rows)), ""])
    return f"\\begin{{tabular}}{{{columns}}}\n{body}\\end{{tabular}}\n"
