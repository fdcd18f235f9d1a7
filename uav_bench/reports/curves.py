"""The figures for a paper: performance profiles, a sweep, and convergence."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes

from uav_bench.reports.columns import key_title, paper_column, score_title
from uav_bench.reports.figures import Figure, add_grid, method_style, plain, wrapped
from uav_bench.reports.options import Report
from uav_bench.reports.scoreboard import Entry, grouped, panels_of, yardstick_of
from uav_bench.reports.tables import MAX_MAPS
from uav_bench.runs.naming import method_of
from uav_bench.runs.results import Comparison, method_label
from uav_env import InputError
from uav_env.render import style

_COLUMN_IN = 3.48  # The width of a column of an IEEE paper.
_PANEL_IN = 2.3
_LINE_IN = 0.145  # The height of a line of the legend.
_LETTERS = 56  # A line of the legend has room for this many, in one column of the paper.
_MOST_TICKS = 9
_RC: Any = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # The first looks like Times.
    "mathtext.fontset": "stix",
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.7,
    "lines.markerfacecolor": "none",
    "legend.frameon": False,
    "legend.handlelength": 2.6,
    "legend.columnspacing": 1.2,
    "legend.labelspacing": 0.3,
}
_BOUND: dict[str, Any] = {"color": style.INK, "linewidth": 1.5, "zorder": 1.5, "gid": "curve"}
_BARS: dict[str, Any] = {"fmt": "none", "elinewidth": 0.5, "capsize": 1.5, "capthick": 0.5}
_WHOLE_TICKS: dict[str, Any] = {"axis": "x", "steps": [1, 2, 5, 10], "integer": True}


def _panels(titles: Collection[str]) -> Figure:
    """It has axes for each of the first few `titles`. Several take both columns of a page."""
    shown = list(titles)[:MAX_MAPS]
    columns = min(len(shown), 2)
    rows = math.ceil(len(shown) / columns)
    figure = Figure(figsize=(_COLUMN_IN * columns, _PANEL_IN * rows), layout="constrained")
    if len(titles) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(titles)} groups")
    for index, words in enumerate(shown, 1):
        title = wrapped(words, _LETTERS) if len(shown) > 1 else ""
        add_grid(figure.add_subplot(rows, columns, index, title=title))
    return figure


def _with_legend(figure: Figure, maths: bool) -> Figure:
    """The legend lies below the axes, and the figure grows to hold its labels whole."""
    handles: dict[str, Any] = {}
    for axes in figure.axes:
        handles |= {str(each.get_label()): each for each in axes.lines if each.get_gid() == "curve"}
    room = round(_LETTERS * figure.get_figwidth() / _COLUMN_IN)
    labels = [wrapped(words, room, maths) for words in handles]
    columns = max(1, min((room + 16) // (max(map(len, handles), default=0) + 10), len(labels)))
    lines = math.ceil(sum(label.count("\n") + 1 for label in labels) / columns)
    figure.set_figheight(figure.get_figheight() + _LINE_IN * lines)
    figure.legend(list(handles.values()), labels, loc="outside lower center", ncols=columns)
    return figure


@rc_context(_RC)
def profile_figure(entries: list[Entry]) -> Figure:
    """Performance profiles: how often each method reaches each share of the optimum."""
    groups = grouped(entries, lambda entry: entry.title)
    figure = _panels(groups)
    for axes, members in zip(figure.axes, groups.values(), strict=False):
        everything = np.concatenate([entry.shares for entry in members])
        low = everything[everything > 0].min(initial=0.95) - 0.02
        high = everything.max(initial=1.0) + 0.005
        for index, entry in enumerate(members):
            own = np.sort(entry.shares)
            shares = np.concatenate([[low], own[own > 0], [high]])
            reached = 1 - np.searchsorted(own, shares) / (len(own) or np.nan)
            marks = np.searchsorted(shares, np.linspace(low, high, 8)[1:-1])
            look = method_style(index)
            axes.step(shares, reached, where="pre", label=_label(entry), markevery=marks, **look)
        axes.set_xlabel(f"Share of the {yardstick_of(members)}, τ")
        axes.set_ylabel("Fraction of flights at or above τ")
        axes.set(xlim=(low, high), ylim=(-0.02, 1.02))
        if not len(everything):
            axes.text(0.5, 0.5, "no optimum is known", ha="center", transform=axes.transAxes)
    return _with_legend(figure, entries[0].report.maths)


def _label(entry: Entry) -> str:
    return method_label(entry.summary | {"agent": None})


@rc_context(_RC)
def sweep_figure(entries: list[Entry], name: str = "score") -> Figure:
    """A column along the first swept key, with its intervals. The score has its bound too."""
    if not entries[0].sweep:
        raise InputError("This run has no sweep to draw.")
    key = next(iter(entries[0].sweep))
    maths = entries[0].report.maths
    bounded = [entry.summary for entry in entries if entry.summary["mean_bound"]]
    panels = panels_of(entries)
    figure = _panels(panels)
    for axes, members in zip(figure.axes, panels.values(), strict=False):
        column = paper_column(members, name)
        places = _place_ticks(axes, [entry.sweep[key] for entry in members])
        members.sort(key=lambda entry: places[str(entry.sweep[key])])
        for index, own in enumerate(grouped(members, lambda entry: entry.method).values()):
            xs = [places[str(entry.sweep[key])] for entry in own]
            found = ([*column.values(entry.summary), *[np.nan] * 3][:3] for entry in own)
            means, lows, highs = np.transpose(list(found))
            look = method_style(index)
            axes.plot(xs, means, label=_label(own[0]), **look)
            axes.errorbar(xs, (lows + highs) / 2, (highs - lows) / 2, ecolor=look["color"], **_BARS)
        ends = [[entry.summary[end] for entry in own] for end in ("mean_best", "mean_bound")]
        best, bound = np.array(ends, float)
        if column.key == "mean_score" and (bound > 0).any():
            gap = max(1 - row["mean_best"] / row["mean_bound"] for row in bounded)
            label = f"Upper bound (gap ≤ {math.ceil(1000 * gap) / 10}%)"
            axes.plot(xs, bound, label=label, marker="_", **_BOUND)
            axes.fill_between(xs, best, bound, color=style.GRID, linewidth=0, zorder=1)
        axes.set(xlabel=plain(key_title(key)), ylabel=wrapped(column.title, 40, maths))
    return _with_legend(figure, maths)


def _place_ticks(axes: Axes, values: list[Any]) -> dict[str, float]:
    """Where each swept value lies, by its text. Those that are no numbers are evenly spaced."""
    distinct = {str(value): value for value in values}
    if not all(type(value) in (int, float) for value in values):
        width = _LETTERS // len(distinct) + 1
        axes.set_xticks(range(len(distinct)), [wrapped(text, width) for text in distinct])
        return {text: n for n, text in enumerate(distinct)}
    ticks = sorted(distinct.values())
    is_spread = len(ticks) == 1 or np.diff(ticks).min() >= np.ptp(ticks) / _MOST_TICKS
    if is_spread:
        axes.set_xticks(ticks)
    elif all(isinstance(value, int) for value in ticks):
        axes.locator_params(**_WHOLE_TICKS)
    return distinct


@rc_context(_RC)
def convergence_figure(comparison: Comparison, report: Report) -> Figure:
    """The objective against the iteration, for each method that has a history, below the bound."""
    scenario = comparison.scenario
    scale = report.scale_for(scenario)
    figure = _panels([""])
    (axes,) = figure.axes
    methods = dict.fromkeys(method_of(name) for name in comparison.results)
    for name, result in comparison.results.items():
        if result.history:
            # Until a flight is legal the history is 0, which would squeeze the rest together.
            values = np.where(np.maximum.accumulate(np.abs(result.history)), result.history, np.nan)
            look = method_style(list(methods).index(method_of(name)))
            axes.plot(scale * values, label=name, markevery=len(values) // 16 + 1, **look)
    if not axes.lines:
        raise InputError(
            f"No method has a history on {scenario.name}, so there is nothing to draw."
        )
    if (reference := comparison.case.reference) and reference.upper_bound:
        axes.axhline(scale * reference.upper_bound, label="Upper bound", **_BOUND)
    axes.locator_params(min_n_ticks=1, **_WHOLE_TICKS)
    axes.set(xlabel="Iteration", ylabel=score_title(scenario.objective, report))
    return _with_legend(figure, report.maths)
