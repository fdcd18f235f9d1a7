"""The scoreboard as a LaTeX table. A user's text is never read as a command."""

import re
from collections.abc import Sequence

from uav_bench.reports.columns import Column, for_a_paper, key_title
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
_RULE = "\\hline"


def latex_table(entries: list[Entry], names: Sequence[str], has_intervals: bool | None) -> str:
    """A sweep has a block of methods by values for each named column, and else they are columns."""
    maths = entries[0].report.maths
    key = next(iter(entries[0].sweep), None)
    has_intervals = key is None if has_intervals is None else has_intervals
    has_gaps = any(len(entry.shares) for entry in entries)
    names = names or (("score", "gap") if has_gaps else ("score", "legal"))
    panels = panels_of(entries)
    values = [*dict.fromkeys(str(each.sweep[key]) for each in entries)] if key else []
    width = len(values or names)

    def heading(words: str, first: int = 0) -> str:
        return _row(
            ["" for _ in range(first)]
            + [f"\\multicolumn{{{width + 1 - first}}}{{c}}{{{_escaped(words, maths)}}}"]
        )

    lines = [_RULE]
    if key:
        lines += [heading(key_title(key), 1), _row(["Method", *map(_number, values)]), _RULE]
    for title, members in panels.items():
        if len(panels) > 1:
            lines.append(heading(title))
        columns = [for_a_paper(members, name) for name in names]
        if key is None:
            titles = (_stacked(_escaped(column.title, maths)) for column in columns)
            lines += [_row(["Method", *titles]), _RULE]
            lines += _block([(members, column) for column in columns], has_intervals)
            continue
        points = grouped(members, lambda entry: str(entry.sweep[key]))
        for column in columns:
            lines.append(heading(column.title))
            lines += _block([(points[value], column) for value in values], has_intervals)
    return "\n".join(
        [f"\\begin{{tabular}}{{@{{}}l{'r' * width}@{{}}}}", *lines, "\\end{tabular}\n"]
    )


def _block(parts: list[tuple[list[Entry], Column]], has_intervals: bool) -> list[str]:
    """A row for each method, and one for the bound. Each of the `parts` gives one cell of each."""
    entries = [entry for members, _ in parts for entry in members]
    cells = [_cells(*part, has_intervals) for part in parts]
    lines = []
    for method, (entry, *_) in grouped(entries, lambda entry: entry.method).items():
        label = _escaped(method_label(entry.summary), entry.report.maths)
        lines.append(_row([label, *(each.get(method, "--") for each in cells)]))
    bounds = []
    for members, column in parts:
        bound = members[0].summary["mean_bound"] if members and column.key == "mean_score" else None
        bounds.append("" if bound is None else format(bound, column.spec))
    if any(bounds):
        lines.append(_row(["Upper bound", *bounds]))
    return [*lines, _RULE]


def _cells(members: list[Entry], column: Column, has_intervals: bool) -> dict[str, str]:
    """By method. Those that look the same as the best are bold too, unless all do."""
    found = {each.method: values for each in members if (values := column.values(each.summary))}
    shown = {method: format(values[0], column.spec) for method, values in found.items()}
    best = max(shown.values(), key=lambda text: column.best * float(text), default="")
    cells = {}
    for method, text in shown.items():
        cells[method] = _number(text)
        if column.best and text == best and len(set(shown.values())) > 1:
            cells[method] = f"\\textbf{{{cells[method]}}}"
        if has_intervals and len(found[method]) > 1:
            low, high = (
                format(end - found[method][0], f"+{column.spec.lstrip('+')}")
                for end in found[method][1:]
            )
            cells[method] += f"$^{{{high}}}_{{{low}}}$"
    return cells


def _number(text: str) -> str:
    return re.sub(r"^-(?=\d)", "$-$", _escaped(text, False))


def _stacked(title: str) -> str:
    """A title with its unit on a second line, which keeps its column narrow."""
    return (
        "\\shortstack[r]{\\strut " + title.replace(" (", "\\\\(", 1) + "}"
        if " (" in title
        else title
    )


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
