"""Scoreboards drawn with matplotlib."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uav_bench.reports.figures import add_grid, add_legend, method_style, plain
from uav_bench.reports.scoreboard import Entry, grouped, yardstick_of
from uav_bench.reports.tables import MAX_MAPS


def _panels(
    entries: Sequence[Entry], title: Callable[[Entry], str]
) -> tuple[Figure, list[tuple[Axes, list[Entry]]]]:
    groups = grouped(entries, title)
    shown = list(groups.items())[:MAX_MAPS]
    columns = min(len(shown), 3)
    rows = math.ceil(len(shown) / columns)
    figure = Figure(figsize=(5.4 * columns, 4.2 * rows), layout="constrained")
    if len(groups) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(groups)} groups")
    panels = []
    for index, (words, members) in enumerate(shown, 1):
        axes = figure.add_subplot(rows, columns, index, title=plain(words))
        add_grid(axes)
        panels.append((axes, members))
    return figure, panels


def profile_figure(entries: Sequence[Entry]) -> Figure:
    """Performance profiles: how often each method reaches each share of the optimum."""
    figure, panels = _panels(entries, lambda entry: entry.title)
    for axes, members in panels:
        everything = np.concatenate([entry.shares for entry in members])
        low = everything[everything > 0].min(initial=0.95) - 0.02
        high = everything.max(initial=1.0) + 0.005
        for index, entry in enumerate(members):
            shares = np.concatenate([[low], np.sort(entry.shares[entry.shares > 0]), [high]])
            reached = [np.mean(entry.shares >= x) if len(entry.shares) else np.nan for x in shares]
            look = method_style(index) | {"marker": None}
            axes.step(shares, reached, where="pre", label=plain(entry.method, 18), **look)
        axes.set_xlabel(f"share of the {yardstick_of(members)}, τ")
        axes.set_ylabel("fraction of scenarios at or above τ")
        axes.set(xlim=(low, high), ylim=(-0.02, 1.02))
        if not len(everything):
            axes.text(0.5, 0.5, "no optimum is known", ha="center", transform=axes.transAxes)
        add_legend(axes)
    return figure


def sweep_figure(entries: Sequence[Entry]) -> Figure:
    """The mean score along the first swept key."""
    key = next(iter(entries[0].sweep))

    def title(entry: Entry) -> str:
        return ", ".join([entry.group, *(f"{k}={v}" for k, v in entry.sweep.items() if k != key)])

    figure, panels = _panels(entries, title)
    for axes, members in panels:
        numeric = all(isinstance(entry.sweep[key], int | float) for entry in members)
        for index, (method, own) in enumerate(grouped(members, lambda e: e.method).items()):
            points = [(entry.sweep[key], entry.summary["mean_score"]) for entry in own]
            points = sorted(points) if numeric else [(plain(str(x), 14), y) for x, y in points]
            axes.plot(*zip(*points, strict=True), label=plain(method, 18), **method_style(index))
        units = " or ".join(dict.fromkeys(entry.objective.unit for entry in members))
        axes.set(xlabel=plain(key), ylabel=f"mean score ({units}); illegal counts as 0")
        add_legend(axes)
    return figure
