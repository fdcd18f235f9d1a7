"""The look that all figures share, how they are saved, and the scoreboard's charts."""

import math
import warnings
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uav_bench.reports.scoreboard import Entry, grouped, yardstick_of
from uav_bench.reports.tables import MAX_MAPS
from uav_env.basics.files import atomic_path
from uav_env.render import style

_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^DvP"


def plain(words: str, most: int = 48) -> str:
    """A user's text as matplotlib must be given it to show it unchanged."""
    if len(words) > most:
        words = words[: most - 1] + "…"
    if words.startswith("_"):  # A legend leaves out such labels.
        words = "\u200b" + words
    return words.replace("$", r"\$")


def method_style(index: int) -> dict[str, Any]:
    """Colour, dashes and marker all differ, so that a figure survives printing in grey."""
    return {
        "color": style.method_colour(index),
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
    }


def save(figure: Figure, path: Path) -> None:
    with atomic_path(path) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(temporary, dpi=130, bbox_inches="tight")


def save_both(figure: Figure, stem: Path) -> None:
    for suffix in (".png", ".pdf"):
        save(figure, stem.with_name(stem.name + suffix))


def add_grid(axes: Axes) -> None:
    axes.grid(color=style.GRID, linewidth=0.5)
    axes.set_axisbelow(True)


def add_legend(axes: Axes, gap: float = 0.16, columns: int = 3, title: str | None = None) -> None:
    """Put the legend below the axes, at a `gap` that is a fraction of their height."""
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -gap), "ncols": columns}
    axes.legend(**place, frameon=False, fontsize=9, title=title, title_fontsize=9)


def _figure_for(groups: Collection[str]) -> Figure:
    """It has axes for each of the first few `groups`, with that as their title."""
    shown = list(groups)[:MAX_MAPS]
    columns = min(len(shown), 3)
    rows = math.ceil(len(shown) / columns)
    figure = Figure(figsize=(5.4 * columns, 4.2 * rows), layout="constrained")
    if len(groups) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(groups)} groups")
    for index, words in enumerate(shown, 1):
        add_grid(figure.add_subplot(rows, columns, index, title=plain(words)))
    return figure


def profile_figure(entries: Sequence[Entry]) -> Figure:
    """Performance profiles: how often each method reaches each share of the optimum."""
    groups = grouped(entries, lambda entry: entry.title)
    figure = _figure_for(groups)
    for axes, members in zip(figure.axes, groups.values(), strict=False):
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

    groups = grouped(entries, title)
    figure = _figure_for(groups)
    for axes, members in zip(figure.axes, groups.values(), strict=False):
        numeric = all(isinstance(entry.sweep[key], int | float) for entry in members)
        for index, (method, own) in enumerate(grouped(members, lambda e: e.method).items()):
            points = [(entry.sweep[key], entry.summary["mean_score"]) for entry in own]
            points = sorted(points) if numeric else [(plain(str(x), 14), y) for x, y in points]
            axes.plot(*zip(*points, strict=True), label=plain(method, 18), **method_style(index))
        units = " or ".join(dict.fromkeys(entry.objective.unit for entry in members))
        axes.set(xlabel=plain(key), ylabel=f"mean score ({units}); illegal counts as 0")
        add_legend(axes)
    return figure
