"""Tables as CSV, Markdown and LaTeX, in which a name is never read as a formula or a command."""

import csv
import json
import re
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from uav_env.basics.files import atomic_path

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
} | {mark: "\\" + mark for mark in "&%$#_{}"}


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


def markdown_table(headers: Sequence[str], rows: Iterable[Sequence[str]], names: int) -> str:
    """The first `names` columns are words and the rest numbers."""

    def line(cells: Sequence[str]) -> str:
        words = [re.sub(r"([\\`*_{}\[\]<>|~&$!#@:])", r"\\\1", cell) for cell in cells[:names]]
        return f"| {' | '.join([*words, *cells[names:]])} |\n"

    rule = "|" + "---|" * names + "--:|" * (len(headers) - names) + "\n"
    return line(headers) + rule + "".join(map(line, rows))


def latex_table(headers: Sequence[str], rows: Iterable[Sequence[str]], names: int) -> str:
    def line(cells: Sequence[str]) -> str:
        text = " & ".join("".join(_LATEX.get(c, c) for c in cell) for cell in cells)
        # After a line break, a bracket or star would be read as that break's argument.
        return ("{}" if text.lstrip().startswith(("[", "*")) else "") + text + " \\\\\n"

    columns = "l" * names + "r" * (len(headers) - names)
    body = "\\hline\n".join(["", line(headers), "".join(map(line, rows)), ""])
    return f"\\begin{{tabular}}{{{columns}}}\n{body}\\end{{tabular}}\n"
