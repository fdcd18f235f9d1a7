"""The files that `--out` writes. In its tables, a name is never read as a formula or a command."""

import csv
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from uav_bench.reports import figures
from uav_bench.reports.board import Board
from uav_bench.reports.columns import Column, score_spec
from uav_bench.reports.tables import Table, scoreboard_rows
from uav_bench.runs.results import Recorded, flat, write_document
from uav_env import InputError
from uav_env.basics.files import atomic_path, write_text


def write_reports(folder: Path, board: Board, recorded: Recorded) -> None:
    """The `board` can be read once `recorded` has been gone through."""
    with atomic_path(folder / "results.json") as path, path.open("w", encoding="utf-8") as file:
        write_document(file, recorded, lambda: [entry.summary for entry in board.entries])
    entries = board.entries
    write_csv(folder / "flights.csv", lambda: map(flat, board.records))
    write_csv(folder / "scoreboard.csv", lambda: board.summary)
    cells = scoreboard_rows(entries)
    rows = []
    for entry, row in zip(entries, cells, strict=True):
        bound = Column("bound", "mean_bound", score_spec(entry.objective, entry.report))
        rows.append([entry.title, *row.values(), bound.text(entry.summary)])
    table = Table("", ["scenarios", *cells[0], "bound"], rows, names=2)
    write_text(folder / "scoreboard.md", table.as_markdown())
    write_text(folder / "scoreboard.tex", board.latex())
    for kind in ("profile", "sweep", "convergence"):
        with suppress(InputError):  # There is nothing of this kind to draw.
            figures.save_both(board.plot(kind), folder / kind)


def write_csv(path: Path, rows: Callable[[], Iterable[Mapping[str, object]]]) -> None:
    """There is a column for every key of any row, in the order in which the keys first appear."""
    # The rows may be too many for memory, so they are made twice, and first for the header.
    keys = dict.fromkeys(key for row in rows() for key in row)
    with atomic_path(path) as new, new.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_csv_cell, keys))
        writer.writerows(map(_csv_cell, map(row.get, keys)) for row in rows())


def _csv_cell(value: object) -> str:
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return "" if value is None else str(value)
