"""The scoreboard as a LaTeX table. A user's text is never read as a command."""

import re
import textwrap
from collections.abc import Sequence

from uav_bench.reports.columns import Column, key_title, paper_column
from uav_bench.reports.scoreboard import Entry, grouped, panels_of
from uav_bench.runs.results import method_label

_ESCAPES = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
} | {mark: "\\" + mark for mark in "&%$#_{}"}
_STRUT = r"\rule[-1.2ex]{0pt}{3.7ex}"  # It keeps an interval clear of the next row.
_RULE = "\\hline"


def latex_table(entries: list[Entry], names: Sequence[str], has_intervals: bool | None) -> str:
    """A sweep has a block of methods by values for each named column, and else they are columns."""
    maths = entries[0].report.maths
    key = next(iter(entries[0].sweep), None)
    has_intervals = key is None if has_intervals is None else has_intervals
    names = names or ("score", "gap" if any(len(entry.shares) for entry in entries) else "legal")
    values = [*dict.fromkeys(str(each.sweep[key]) for each in entries)] if key else []
    width = len(values or names)

    def heading(words: str, span: int = width + 1) -> str:
        return rf"\multicolumn{{{span}}}{{c}}{{{_escaped(words, maths)}}}"

    lines = [rf"\begin{{tabular}}{{@{{}}l{'r' * width}@{{}}}}", _RULE]
    if key:
        lines.append(_row(["", heading(key_title(key), width)]))
        lines += [_row(["Method", *map(_number, values)]), _RULE]
    for title, members in (panels := panels_of(entries)).items():
        if len(panels) > 1:
            lines.append(_row([heading(title)]))
        columns = [paper_column(members, name) for name in names]
        if key is None:
            titles = (_stacked(_escaped(column.title, maths)) for column in columns)
            lines += [_row(["Method", *titles]), _RULE]
            lines += _block(members, [_cells(members, each, has_intervals) for each in columns])
            continue
        points = grouped(members, lambda entry: str(entry.sweep[key]))
        for column in columns:
            lines.append(_row([heading(column.title)]))
            lines += _block(members, [_cells(points[at], column, has_intervals) for at in values])
    return "\n".join([*lines, "\\end{tabular}\n"])


def _block(entries: list[Entry], columns: list[dict[str | None, str]]) -> list[str]:
    lines = []
    for method, (entry, *_) in grouped(entries, lambda entry: entry.method).items():
        label = _escaped(method_label(entry.summary), entry.report.maths)
        lines.append(_row([label, *(cells.get(method, "--") for cells in columns)]))
    if any(None in cells for cells in columns):
        lines.append(_row(["Upper bound", *(cells.get(None, "") for cells in columns)]))
    return [*lines, _RULE]


def _cells(members: list[Entry], column: Column, has_intervals: bool) -> dict[str | None, str]:
    """By method, and under None any bound. All that look like the best are bold, unless all do."""
    if not members:  # A shard may lack a swept value.
        return {}
    sign = column.sign
    found = {each.method: values for each in members if (values := column.values(each.summary))}
    shown = {format(values[0], column.spec) for values in found.values()}
    best = max(shown, key=lambda text: sign * float(text)) if sign and len(shown) > 1 else None
    cells: dict[str | None, str] = {}
    for method, (value, *interval) in found.items():
        text = format(value, column.spec)
        cells[method] = rf"\textbf{{{_number(text)}}}" if text == best else _number(text)
        if has_intervals and interval:
            low, high = (format(abs(end - value), column.spec).lstrip("+") for end in interval)
            cells[method] += f"$^{{+{high}}}_{{-{low}}}${_STRUT}"
    if column.key == "mean_score" and (bound := members[0].summary["mean_bound"]) is not None:
        cells[None] = format(bound, column.spec)
    return cells


def _number(text: str) -> str:
    return re.sub(r"^-(?=\d)", "$-$", _escaped(text, False))


def _stacked(title: str) -> str:
    """A title on several lines, which keeps its column narrow. A formula is never broken."""
    lines = [title] if "$" in title else textwrap.wrap(title, 13, break_long_words=False)
    return r"\shortstack[r]{\strut " + r"\\{}".join(lines) + "}"


def _escaped(words: str, maths: bool) -> str:
    """With `maths`, what stands between dollar signs is left as it is."""
    parts = re.split(r"(\$[^$]+\$)", words) if maths else [words]
    return "".join(
        part if n % 2 else part.translate(str.maketrans(_ESCAPES)) for n, part in enumerate(parts)
    )


def _row(cells: Sequence[str]) -> str:
    text = " & ".join(cells)
    # After a line break, a bracket or star would be read as that break's argument.
    return ("{}" if text.lstrip().startswith(("[", "*")) else "") + text + " \\\\"
