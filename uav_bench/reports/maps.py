"""Flights on a map, with their speeds below it where energy counts."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline

from uav_bench.reports.figures import Figure, add_grid, method_style, plain, wrapped
from uav_bench.reports.labels import Label, place_labels
from uav_bench.runs.results import Comparison, energies_j, remarks_on
from uav_env import Flight, Measurement, Scenario
from uav_env.basics.jit import Floats
from uav_env.channel.blockage import in_sight
from uav_env.motion.kinematics import leg_lengths
from uav_env.motion.vehicle_spec import JOULES_PER_WH
from uav_env.problem.timeline import timeline
from uav_env.render import style
from uav_env.service.slot import allocate_along

_SPEEDS_HEIGHT = 1.6  # Inches, for each UAV.
_LOG_LOOK: dict[str, Any] = {"color": style.method_colour(1), "linewidth": 1.0, "zorder": 4.5}
_LEGEND: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.1), "ncols": 2}
_LEGEND |= {"frameon": False, "fontsize": 9}
_MOST_LABELS = 120  # More would hide the map.
_LEGEND_LETTERS = 40
_MOST_TOTALS = 12
_MAX_LINKS = 1_200_000  # Samples × users.
_MOST_LINKS_DRAWN = 40


def flights_figure(
    comparisons: Sequence[Comparison],
    log: Measurement | None = None,
    named: bool = False,
    maths: bool = False,
) -> Figure:
    """A map for each scenario, with a dot for each slot. Where energy counts, speeds follow.

    If `named`, the users and the zones have their names, to hold against a real map.
    """
    columns = min(len(comparisons), 3)
    rows = math.ceil(len(comparisons) / columns)
    # Laid out in inches: automatic layout loses track of legends under maps of fixed aspect.
    has_keys = any(each.scenario.buildings or each.scenario.channel.city for each in comparisons)
    lines = max(sum(len(name) // 22 + 1 for name in each.results) for each in comparisons)
    legend = 1.0 + 0.21 * math.ceil((lines + 6 + 2 * has_keys) / 2)
    # Each UAV has a panel, as a fleet's UAVs often fly at one speed and would hide each other.
    panels = [
        len(each.scenario.ends) if each.scenario.counts_energy and each.flights else 0
        for each in comparisons
    ]
    below = max(panels) * _SPEEDS_HEIGHT + 0.5 if any(panels) else 0.0
    width = 6.5 if has_keys else 5.8
    height = 5.3 + legend + below
    figure = Figure(figsize=(width * columns, height * rows))

    def add_axes(index: int, bottom: float, tall: float) -> Axes:
        row, column = divmod(index, columns)
        box = np.array([column * width + 0.8, (rows - 1 - row) * height + bottom, 4.8, tall])
        return figure.add_axes(tuple(box / np.tile(figure.get_size_inches(), 2)))

    for index, comparison in enumerate(comparisons):
        _draw_map(add_axes(index, below + legend, 4.8), comparison, log, named, maths)
        for uav in range(panels[index]):
            bottom = below - (uav + 1) * _SPEEDS_HEIGHT + 0.2
            _draw_speeds(add_axes(index, bottom, _SPEEDS_HEIGHT - 0.15), comparison, log, uav)
    return figure


def _draw_map(
    axes: Axes, comparison: Comparison, log: Measurement | None, named: bool, maths: bool
) -> None:
    scenario = comparison.scenario
    _draw_flights(axes, comparison, maths)
    paths = [flight.trajectory for flight in comparison.flights.values()]
    if log:
        paths += log.tracks
        label = f"flown ({_earnings(scenario, log.objective, log.energies_j)})"
        axes.plot(*_joined(log.tracks).T, label=label, **_LOG_LOOK)
    low, high = style.map_bounds(scenario, paths)
    xlim, ylim = (low + high)[:, None] / 2 + (high - low).max() * np.array([-0.5, 0.5])
    x, y = ("east", "north") if scenario.site else ("x", "y")
    axes.set(xlabel=f"{x} (m)", ylabel=f"{y} (m)", xlim=xlim, ylim=ylim, aspect="equal")
    _draw_city(axes, scenario)
    _draw_ground(axes, scenario)
    if comparison.flights:
        best = max(comparison.flights.values(), key=lambda flight: flight.score)
        _draw_links(axes, best)
        _draw_association(axes, best)
    title = f"{plain(scenario.name, 40)}, {scenario.radio.power_dbm:g} dBm"
    if battery_wh := scenario.vehicle.usable_wh:
        title += f", {battery_wh:g} Wh each" if scenario.fleet else f", {battery_wh:g} Wh"
    axes.set_title(title)
    add_grid(axes)
    measure = scenario.utility.score_name(scenario.forgives_outages)
    heading = f"method ({measure}, {scenario.objective.unit})"
    axes.legend(title=heading if comparison.results or log else None, title_fontsize=9, **_LEGEND)
    starts = scenario.ends[:, 0] if scenario.fleet else ()
    labels = [Label(start, [(str(number), {})]) for number, start in enumerate(starts, 1)]
    labels += [*_totals(comparison), *(_names(axes, scenario) if named else ())]
    if left_out := place_labels(axes, labels[:_MOST_LABELS]) + len(labels[_MOST_LABELS:]):
        axes.set_title(f"{title}\nThere is no room for {left_out} of the labels.")


def _draw_flights(axes: Axes, comparison: Comparison, maths: bool) -> None:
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
        label = wrapped(f"{method} ({', '.join(notes)})", _LEGEND_LETTERS, maths)
        axes.plot(*path.T, label=label, zorder=4 - index / 100, **look)


def _joined(paths: Iterable[Floats]) -> Floats:
    """One line with a break after each UAV's path, so that they share an entry of the legend."""
    return np.vstack([(*each, (np.nan, np.nan)) for each in paths])[:-1]


def _earnings(scenario: Scenario, value: float, each_j: Sequence[float]) -> str:
    """The score, and the most energy that one UAV takes, to hold against the title's battery."""
    words = style.score_text(value).replace(",", "")
    most = f"{'≤ ' if scenario.fleet else ''}{max(each_j) / JOULES_PER_WH:.2f} Wh"
    return f"{words}, {most}" if scenario.counts_energy else words


def _draw_speeds(axes: Axes, comparison: Comparison, log: Measurement | None, uav: int) -> None:
    """Each line looks as on the map, whose legend serves here too."""
    spec = comparison.scenario.flight
    lines: list[tuple[Flight, dict[str, Any]]] = []
    for index, result in enumerate(comparison.results.values()):
        if result.flight:
            look = method_style(index) | {"linewidth": 1.2, "zorder": 4 - index / 100}
            del look["marker"]
            lines.append((result.flight, look))
    if log:
        lines.append((log.flight, _LOG_LOOK))
    for flight, look in lines:
        speeds = leg_lengths(flight.trajectories[uav]) / spec.slot_s
        axes.stairs(speeds, spec.slot_s * np.arange(len(speeds) + 1), baseline=None, **look)
    endurance_mps = comparison.scenario.energy.endurance_m / spec.slot_s
    axes.axhline(endurance_mps, color=style.FAINT, linewidth=0.7)
    right = axes.secondary_yaxis("right")
    right.set_yticks([endurance_mps], ["least\npower"], fontsize=7, color=style.FAINT)
    whose = f"UAV {uav + 1}'s\n" if comparison.scenario.fleet else ""
    axes.set(xlabel="time (s)", ylabel=f"{whose}speed (m/s)", xlim=(0, spec.duration_s))
    if uav + 1 < len(comparison.scenario.ends):  # The lowest panel has the times for all.
        axes.set(xlabel="", xticklabels=[])
    axes.set_ylim(-0.03 * spec.max_speed_mps, 1.08 * spec.max_speed_mps)
    add_grid(axes)


def _draw_ground(axes: Axes, scenario: Scenario) -> None:
    margins, zones = style.regions(scenario, *np.transpose([axes.get_xlim(), axes.get_ylim()]))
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


def _totals(comparison: Comparison) -> Iterator[Label]:
    """Beside each user, what it gets from each of the first few methods, in their colours."""
    scenario = comparison.scenario
    if not scenario.utility.totals_heading or len(scenario.users) > _MOST_TOTALS:
        return
    flights = [result.flight for result in comparison.results.values()][:4]
    totals = {n: scenario.utility.scale * each.totals for n, each in enumerate(flights) if each}
    for k, user in enumerate(scenario.users if totals else ()):
        lines = [
            (style.score_text(totals[n][k]), {"color": style.method_colour(n)}) for n in totals
        ]
        yield Label(user.position, lines)


def _draw_association(axes: Axes, flight: Flight) -> None:
    """In a fleet, draw whom each UAV serves halfway through the flight."""
    if not flight.scenario.fleet:
        return
    slot = (len(flight.rates) + 1) // 2
    servers = flight.trajectories[flight.serving[slot - 1], slot]
    links = np.stack([servers, flight.user_positions[slot]])
    lines = axes.plot(*np.moveaxis(links, 2, 0), color=style.FAINT, lw=0.7, ls=":", zorder=2)
    lines[0].set_label(f"the best flight's links in slot {slot}")


def _names(axes: Axes, scenario: Scenario) -> Iterator[Label]:
    """Of the users, and of the zones and tall buildings that are in view."""
    for number, user in enumerate(scenario.users, 1):
        yield Label(user.position, [(plain(user.name or f"user {number}", 24), {})])
    view = shapely.box(*np.transpose([axes.get_xlim(), axes.get_ylim()]).ravel())
    for zone in filter(lambda zone: zone.name, scenario.zones + scenario.town.towers):
        # A fence is named on its line, as its inside is the whole flying area.
        part = view & (zone.outline.boundary if zone.keep_in else zone.outline)
        if not part.is_empty:
            lines = [(plain(zone.name, 24), {"style": "italic"})]
            yield Label(part.representative_point().coords[0], lines, is_area=True)


def _draw_city(axes: Axes, scenario: Scenario) -> None:
    low, high = np.transpose([axes.get_xlim(), axes.get_ylim()])
    if scenario.channel.city and len(scenario.ends) == 1:  # A fleet's slot has no one place.
        _draw_heat(axes, scenario, low, high)
    if shown := style.roofs(scenario, low, high):
        outlines = [
            Outline.make_compound_path(*(_outline(ring, n > 0) for n, ring in enumerate(rings)))
            for rings, _ in shown
        ]
        colours = np.array([colour for _, colour in shown]) / 255
        axes.add_collection(PathCollection(outlines, fc=colours, ec="none", zorder=0.7), False)
        scale = ListedColormap(style.roof_colours(np.linspace(0, 1, 64)) / 255)
        key = ScalarMappable(Normalize(0, style.tallest_shown_m(scenario)), scale)
        _add_key(axes, key, 0.0, "building height (m)")


def _outline(ring: Floats, is_hole: bool) -> Outline:
    """matplotlib leaves a ring unfilled only if it runs against the outer one."""
    if shapely.LinearRing(ring).is_ccw == is_hole:
        ring = ring[::-1]
    return Outline(np.vstack([ring, ring[0]]), closed=True)


def _draw_heat(axes: Axes, scenario: Scenario, low: Floats, high: Floats) -> None:
    """For the users as they are at take-off. Outages are hatched."""
    side = int(np.clip(np.sqrt(_MAX_LINKS / len(scenario.users)), 20, 500))
    xs, ys = (low + (np.arange(side)[:, None] + 0.5) / side * (high - low)).T
    points = np.dstack(np.meshgrid(xs, ys)).reshape(-1, 2)
    rates, counts, outage, *_ = allocate_along(points, scenario.user_table()[None], scenario.link)
    throughput = np.where(outage, 0.0, (rates * counts).sum(axis=1)).reshape(side, side)
    scale = LinearSegmentedColormap.from_list("heat", [style.PAPER, style.HEAT])
    extent = low[0], high[0], low[1], high[1]
    image = axes.imshow(throughput, scale, vmin=0, origin="lower", extent=extent, zorder=0)
    _add_key(axes, image, 0.54, "one slot's throughput (bps/Hz)")
    if outage.any():
        where = outage.reshape(side, side)
        hatched = axes.contourf(xs, ys, where, [0.5, 1.5], colors="none", hatches=["///"], zorder=0)
        hatched.set(edgecolor=np.divide(style.HATCH, 255), linewidth=0)


def _add_key(axes: Axes, key: ScalarMappable, bottom: float, label: str) -> None:
    bar = axes.figure.colorbar(key, cax=axes.inset_axes((1.02, bottom, 0.03, 0.46)))
    bar.set_label(label, fontsize=8)
    bar.ax.tick_params(labelsize=8)


def _draw_links(axes: Axes, flight: Flight) -> None:
    """In a city, draw which links are blocked in the slot with the highest throughput."""
    if not flight.scenario.channel.city:
        return
    slot = 1 + int(flight.rates.sum(axis=1).argmax())
    points = flight.trajectories[flight.serving[slot - 1], slot]
    users = flight.user_positions[slot]
    clear = in_sight(points, users, flight.scenario.link.blockage)[:_MOST_LINKS_DRAWN]
    for wanted, dashes, label in ((True, "-", "link in sight"), (False, "--", "blocked link")):
        for n, k in enumerate(np.flatnonzero(clear == wanted)):
            ends = np.transpose([points[k], users[k]])
            axes.plot(*ends, dashes, color=style.INK, lw=0.8, zorder=2, label=None if n else label)
