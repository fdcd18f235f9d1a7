"""Flights on a map, with their speeds below it where energy counts."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline

from uav_bench.reports.city import draw_city, draw_links, has_colour_bars
from uav_bench.reports.figures import add_grid, add_legend, method_style, plain
from uav_bench.reports.overlays import draw_association, draw_names, draw_totals
from uav_bench.runs.results import Comparison, energies_j, remarks_on
from uav_env import Flight, Measurement, Scenario
from uav_env.basics.jit import Floats
from uav_env.motion.kinematics import leg_lengths
from uav_env.motion.vehicle_spec import JOULES_PER_WH
from uav_env.problem.timeline import timeline
from uav_env.render import style
from uav_env.render.regions import regions

_SPEEDS_HEIGHT = 2.1  # Inches, with the labels.
_LOG_LOOK: dict[str, Any] = {"color": style.method_colour(1), "linewidth": 1.0, "zorder": 4.5}


def inputs_figure(comparisons: Sequence[Comparison]) -> Figure:
    """The same maps with the names of the users and the zones, to hold against a real map."""
    figure = flights_figure(comparisons)
    maps = [axes for axes in figure.axes if axes.get_title()]
    for axes, comparison in zip(maps, comparisons, strict=True):
        draw_names(axes, comparison.scenario)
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
    below = _SPEEDS_HEIGHT if has_speeds else 0.0
    width = 6.5 if has_keys else 5.8
    height = 5.3 + legend + below
    figure = Figure(figsize=(width * columns, height * rows))

    def add_axes(index: int, bottom: float, tall: float) -> Axes:
        row, column = divmod(index, columns)
        box = np.array([column * width + 0.8, (rows - 1 - row) * height + bottom, 4.8, tall])
        return figure.add_axes(tuple(box / np.tile(figure.get_size_inches(), 2)))

    for index, comparison in enumerate(comparisons):
        _draw_map(add_axes(index, below + legend, 4.8), comparison, log)
        if _shows_speeds(comparison):
            _draw_speeds(add_axes(index, 0.6, _SPEEDS_HEIGHT - 0.5), comparison, log)
    return figure


def _shows_speeds(comparison: Comparison) -> bool:
    return comparison.scenario.counts_energy and bool(comparison.flights)


def _draw_map(axes: Axes, comparison: Comparison, log: Measurement | None) -> None:
    scenario = comparison.scenario
    _draw_flights(axes, comparison)
    paths = [flight.trajectory for flight in comparison.flights.values()]
    if log:
        paths += log.tracks
        label = f"flown ({_earnings(scenario, log.objective, log.energies_j)})"
        axes.plot(*_joined(log.tracks).T, label=label, **_LOG_LOOK)
    low, high = style.map_bounds(scenario, paths)
    xlim, ylim = (low + high)[:, None] / 2 + (high - low).max() * np.array([-0.5, 0.5])
    x, y = ("east", "north") if scenario.site else ("x", "y")
    axes.set(xlabel=f"{x} (m)", ylabel=f"{y} (m)", xlim=xlim, ylim=ylim, aspect="equal")
    draw_city(axes, scenario)
    _draw_ground(axes, scenario)
    if comparison.flights:
        method, best = max(comparison.flights.items(), key=lambda item: item[1].score)
        draw_links(axes, best)
        draw_association(axes, best, method)
    draw_totals(axes, comparison)
    title = f"{plain(scenario.name, 40)}, {scenario.radio.power_dbm:g} dBm"
    if battery_wh := scenario.vehicle.usable_wh:
        title += f", {battery_wh:g} Wh each" if scenario.fleet else f", {battery_wh:g} Wh"
    axes.set_title(title)
    add_grid(axes)
    measure = scenario.utility.score_name(scenario.forgives_outages)
    add_legend(axes, 0.1, 2, title=f"method ({measure}, {scenario.objective.unit})")


def _draw_flights(axes: Axes, comparison: Comparison) -> None:
    scenario = comparison.scenario
    for index, (method, result) in enumerate(comparison.results.items()):
        path = np.empty((0, 2))
        notes = [result.status.replace("_", " ")]
        if flight := result.flight:
            path = _joined(flight.trajectories)
            value = flight.score or flight.objective_of(flight.rates)  # Even if it is illegal.
            notes = [_earnings(scenario, value, energies_j(flight))]
            notes += remarks_on(result.hindsight, result.shield)
            if not flight.feasible:
                notes.append("illegal")
        every = max(1, len(path) // 100 // len(scenario.ends))
        look = method_style(index)
        look |= {"linewidth": 1.4, "markersize": 2.8, "markevery": every}
        label = f"{plain(method, 22)} ({', '.join(notes)})"
        axes.plot(*path.T, label=label, zorder=4 - index / 100, **look)


def _joined(paths: Iterable[Floats]) -> Floats:
    """One line with a break after each UAV's path, so that they share an entry of the legend."""
    return np.vstack([(*each, (np.nan, np.nan)) for each in paths])[:-1]


def _earnings(scenario: Scenario, value: float, each_j: Sequence[float]) -> str:
    """The score, and the most energy that one UAV takes, to hold against the title's battery."""
    words = style.score_text(value).replace(",", "")
    most = f"{'≤ ' if scenario.fleet else ''}{max(each_j) / JOULES_PER_WH:.2f} Wh"
    return f"{words}, {most}" if scenario.counts_energy else words


def _draw_speeds(axes: Axes, comparison: Comparison, log: Measurement | None) -> None:
    """Each line looks as on the map, whose legend serves here too."""
    spec = comparison.scenario.flight

    def draw(flight: Flight, look: dict[str, Any]) -> None:
        for speeds in leg_lengths(flight.trajectories) / spec.slot_s:
            axes.stairs(speeds, spec.slot_s * np.arange(len(speeds) + 1), baseline=None, **look)

    for index, result in enumerate(comparison.results.values()):
        if result.flight:
            look = method_style(index) | {"linewidth": 1.2, "zorder": 4 - index / 100}
            del look["marker"]
            draw(result.flight, look)
    if log:
        draw(log.flight, _LOG_LOOK)
    endurance_mps = comparison.scenario.energy.endurance_m / spec.slot_s
    axes.axhline(endurance_mps, color=style.FAINT, linewidth=0.7)
    right = axes.secondary_yaxis("right")
    right.set_yticks([endurance_mps], ["least\npower"], fontsize=7, color=style.FAINT)
    axes.set(xlabel="time (s)", ylabel="speed (m/s)", xlim=(0, spec.duration_s))
    axes.set_ylim(-0.03 * spec.max_speed_mps, 1.08 * spec.max_speed_mps)
    add_grid(axes)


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
    ways = timeline(scenario)[..., :2]
    if len(ways) > 1 and scenario.mobility.model != "static":
        lines = axes.plot(ways[..., 0], ways[..., 1], color=style.FAINT, linewidth=0.8, zorder=2)
        lines[0].set_label("user's way")
    size = 130 if len(users) <= 40 else 20
    x, y = users[:, :2].T
    axes.scatter(x, y, s=size, c=style.INK, marker="*", lw=0, label="user", zorder=3)
    hollow: dict[str, Any] = {"s": 55, "c": "none", "edgecolors": style.INK, "zorder": 5}
    axes.scatter(*scenario.ends[:, 0].T, marker="s", label="start", **hollow)
    axes.scatter(*scenario.ends[:, 1].T, marker="D", label="end", **hollow)
