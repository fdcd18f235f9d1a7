"""The files that `--out` writes. In its tables, a name is never read as a formula or a command."""

import csv
import json
import re
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from uav_bench.reports import figures
from uav_bench.reports.board import Board
from uav_bench.reports.columns import Column, score_spec
from uav_bench.reports.tables import scoreboard_rows
from uav_bench.runs.results import Recorded, flat, write_document
from uav_env import InputError
from uav_env.basics.files import atomic_path, write_text

_NAMES = 2  # The scoreboard's first columns are words, and the rest numbers.


def write_reports(folder: Path, board: Board, recorded: Recorded) -> None:
    """The `board` can be read once `recorded` has been gone through."""
    with atomic_path(folder / "results.json") as path, path.open("w", encoding="utf-8") as file:
        write_document(file, recorded, lambda: [entry.summary for entry in board.entries])
    entries = board.entries
    write_csv(folder / "flights.csv", map(flat, board.records))
    write_csv(folder / "scoreboard.csv", board.summary)
    cells = scoreboard_rows(entries)
    rows = []
    for entry, row in zip(entries, cells, strict=True):
        bound = Column("bound", "mean_bound", score_spec(entry.objective, entry.report))
        rows.append([entry.title, *row.values(), bound.text(entry.summary)])
    write_text(folder / "scoreboard.md", _markdown_table(["scenarios", *cells[0], "bound"], rows))
    write_text(folder / "scoreboard.tex", board.latex())
    for kind in ("profile", "sweep", "convergence"):
        with suppress(InputError):  # There is nothing of this kind to draw.
            figures.save_both(board.plot(kind), folder / kind)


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
    def line(cells: Sequence[str], names: int = _NAMES) -> str:
        words = [re.sub(r"([\\`*_{}\[\]<>|~&$!#@:])", r"\\\1", cell) for cell in cells[:names]]
        return f"| {' | '.join([*words, *cells[names:]])} |\n"

    rule = "|" + "---|" * _NAMES + "--:|" * (len(headers) - _NAMES) + "\n"
    return line(headers, len(headers)) + rule + "".join(map(line, rows))
