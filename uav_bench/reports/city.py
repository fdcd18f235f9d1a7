"""A city on a matplotlib map: the heat map with its shadows, the buildings, and the links."""

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize
from matplotlib.path import Path as Outline

from uav_env import Flight, Scenario
from uav_env.basics.jit import Floats
from uav_env.channel.blockage import in_sight
from uav_env.render import style
from uav_env.render.city import roof_colours, roofs, tallest_shown_m
from uav_env.service.slot import allocate_along

_MAX_LINKS = 1_200_000  # Samples × users.
_MOST_LINKS_DRAWN = 40


def has_colour_bars(scenario: Scenario) -> bool:
    return bool(scenario.buildings or scenario.channel.city)


def draw_city(axes: Axes, scenario: Scenario) -> None:
    low, high = np.transpose([axes.get_xlim(), axes.get_ylim()])
    if scenario.channel.city and len(scenario.ends) == 1:  # A fleet's slot has no one place.
        _draw_heat(axes, scenario, low, high)
    if shown := roofs(scenario, low, high):
        outlines = [
            Outline.make_compound_path(*(_outline(ring, n > 0) for n, ring in enumerate(rings)))
            for rings, _ in shown
        ]
        colours = np.array([roof.colour for roof in shown]) / 255
        axes.add_collection(PathCollection(outlines, fc=colours, ec="none", zorder=0.7), False)
        scale = ListedColormap(roof_colours(np.linspace(0, 1, 64)) / 255)
        key = ScalarMappable(Normalize(0, tallest_shown_m(scenario)), scale)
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


def draw_links(axes: Axes, flight: Flight) -> None:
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
