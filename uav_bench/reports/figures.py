"""Flights drawn with matplotlib."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline

from uav_bench.reports.city import draw_city, draw_links, has_colour_bars
from uav_bench.reports.fleet import draw_association
from uav_bench.reports.names import draw_names
from uav_bench.reports.speeds import LOG_LOOK, draw_speeds
from uav_bench.runs.results import Comparison, remarks_on
from uav_env import InputError, Measurement, Scenario
from uav_env.basics.files import atomic_path, check_writable
from uav_env.motion.vehicle_spec import JOULES_PER_WH
from uav_env.problem.timeline import timeline
from uav_env.render import style
from uav_env.render.regions import regions

FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^DvP"
_LABELLED_USERS = 12
_SPEEDS_HEIGHT = 2.1  # Inches, with the labels.


def check_figure_path(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a figure's name must end in {', '.join(FORMATS)}.")
    check_writable(path)


def plain(words: str, most: int = 48) -> str:
    """A user's text as matplotlib must be given it to show it unchanged."""
    words = words if len(words) <= most else words[: most - 1] + "…"
    # A legend leaves out labels that begin with an underscore.
    return ("\u200b" if words.startswith("_") else "") + words.replace("$", r"\$")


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


def inputs_figure(comparisons: Sequence[Comparison]) -> Figure:
    """The same maps with the names of the users and the zones, to hold against a real map."""
    figure = flights_figure(comparisons)
    maps = [axes for axes in figure.axes if axes.get_title()]
    for axes, comparison in zip(maps, comparisons, strict=True):
        draw_names(axes, comparison.scenario, plain)
        if not comparison.results and (legend := axes.get_legend()):
            legend.set_title("")
    return figure


def flights_figure(comparisons: Sequence[Comparison], log: Measurement | None = None) -> Figure:
    """A map for each scenario, with a dot for each slot. Where energy counts, speeds follow."""
    columns = min(len(comparisons), 3)
    rows = math.ceil(len(comparisons) / columns)
    # Laid out in inches: automatic layout loses track of legends under maps of fixed aspect.
    has_keys = any(has_colour_bars(each.scenario) for each in comparisons)
    entries = max(len(each.results) for each in comparisons) + 6 + 2 * has_keys
    legend = 1.0 + 0.21 * math.ceil(entries / 2)
    has_speeds = any(_shows_speeds(each) for each in comparisons)
    side, width, height = 4.8, 5.8 + 0.7 * has_keys, 5.3 + legend + _SPEEDS_HEIGHT * has_speeds
    legend += _SPEEDS_HEIGHT * has_speeds  # The speeds lie below the legend.
    figure = Figure(figsize=(width * columns, height * rows))
    for index, comparison in enumerate(comparisons):
        row, column = divmod(index, columns)
        left, bottom = (column + 0.8 / width) / columns, (rows - 1 - row + legend / height) / rows
        axes = figure.add_axes((left, bottom, side / width / columns, side / height / rows))
        _draw_map(axes, comparison, log)
        if _shows_speeds(comparison):
            bottom, tall = (rows - 1 - row + 0.6 / height) / rows, _SPEEDS_HEIGHT - 0.5
            below = figure.add_axes((left, bottom, side / width / columns, tall / height / rows))
            draw_speeds(below, comparison, method_style, log)
            add_grid(below)
    return figure


def _shows_speeds(comparison: Comparison) -> bool:
    return comparison.scenario.counts_energy and bool(comparison.flights)


def _draw_map(axes: Axes, comparison: Comparison, log: Measurement | None) -> None:
    scenario = comparison.scenario
    for index, (method, result) in enumerate(comparison.results.items()):
        path, note = np.empty((0, 2)), result.status.replace("_", " ")
        if flight := result.flight:
            path = np.vstack([(*each, (np.nan, np.nan)) for each in flight.trajectories])[:-1]
            value = flight.objective_of(flight.rates)  # An illegal flight shows this.
            note = style.score_text(flight.score or value).replace(",", "")
            note += f", {flight.energy_j / JOULES_PER_WH:.2f} Wh" if scenario.counts_energy else ""
            note += "".join(f", {remark}" for remark in remarks_on(result.hindsight, result.shield))
            note += "" if flight.feasible else ", illegal"
        every = max(1, len(path) // 100 // len(scenario.ends))
        look: Any = method_style(index) | {"linewidth": 1.4, "markersize": 2.8, "markevery": every}
        axes.plot(*path.T, label=f"{plain(method, 22)} ({note})", zorder=4 - index / 100, **look)
    paths = [flight.trajectory for flight in comparison.flights.values()]
    if log:
        paths += log.tracks
        note = style.score_text(log.objective).replace(",", "")
        note += f", {log.energy_j / JOULES_PER_WH:.2f} Wh" if scenario.counts_energy else ""
        lines = [axes.plot(*track.T, **LOG_LOOK)[0] for track in log.tracks]
        lines[0].set_label(f"flown ({note})")
    low, high = style.map_bounds(scenario, paths)
    middle, half = (low + high) / 2, (high - low).max() / 2
    x, y = ("east", "north") if scenario.site else ("x", "y")
    axes.set(xlabel=f"{x} (m)", ylabel=f"{y} (m)", aspect="equal")
    axes.set_xlim(middle[0] - half, middle[0] + half)
    axes.set_ylim(middle[1] - half, middle[1] + half)
    draw_city(axes, scenario)
    _draw_ground(axes, scenario)
    if comparison.flights:
        method, best = max(comparison.flights.items(), key=lambda item: item[1].score)
        draw_links(axes, best)
        draw_association(axes, best, plain(method, 12))
    if scenario.utility.totals_heading and len(scenario.users) <= _LABELLED_USERS:
        _label_totals(axes, comparison)
    title = f"{plain(scenario.name, 40)}, {scenario.radio.power_dbm:g} dBm"
    battery_wh = scenario.vehicle.usable_wh
    axes.set_title(f"{title}, {battery_wh:g} Wh" if battery_wh else title)
    add_grid(axes)
    measure = scenario.utility.score_name(scenario.forgives_outages)
    add_legend(axes, 0.1, 2, title=f"method ({measure}, {scenario.objective.unit})")


def _label_totals(axes: Axes, comparison: Comparison) -> None:
    """Beside each user, what it gets from each of the first few methods, in their colours."""
    scenario = comparison.scenario
    for index, result in enumerate(list(comparison.results.values())[:4]):
        totals = scenario.utility.scale * result.flight.totals if result.flight else ()
        look: dict[str, Any] = {"color": style.method_colour(index), "fontsize": 7, "zorder": 6}
        look["bbox"] = {"facecolor": style.PAPER, "alpha": 0.75, "linewidth": 0, "pad": 0.3}
        for user, total in zip(scenario.users, totals, strict=False):
            words, offset = style.score_text(total), (7, -8 * index)
            axes.annotate(words, user.position, offset, textcoords="offset points", **look)


def _draw_ground(axes: Axes, scenario: Scenario) -> None:
    margins, zones = regions(scenario, *np.transpose([axes.get_xlim(), axes.get_ylim()]))
    for polygons, label, fill, edge in (
        (margins, "margin", style.MARGIN_FILL, "none"),
        (zones, "no-fly zone", style.ZONE_FILL, style.ZONE_EDGE),
    ):
        if rings := [Outline(ring, closed=True) for rings in polygons for ring in rings]:
            outline = Outline.make_compound_path(*rings)
            axes.add_patch(PathPatch(outline, fc=fill, ec=edge, lw=0.8, label=label))
    users = scenario.user_table()
    if len(ways := timeline(scenario)[..., :2]) > 1 and scenario.mobility.model != "static":
        lines = axes.plot(ways[..., 0], ways[..., 1], color=style.FAINT, linewidth=0.8, zorder=2)
        lines[0].set_label("user's way")
    size = 130 if len(users) <= 40 else 20
    x, y = users[:, :2].T
    axes.scatter(x, y, s=size, c=style.INK, marker="*", lw=0, label="user", zorder=3)
    hollow: dict[str, Any] = {"s": 55, "c": "none", "edgecolors": style.INK, "zorder": 5}
    axes.scatter(*scenario.ends[:, 0].T, marker="s", label="start", **hollow)
    axes.scatter(*scenario.ends[:, 1].T, marker="D", label="end", **hollow)
