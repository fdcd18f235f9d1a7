"""What is written on a map: names, the users' totals, and which UAV serves whom."""

from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes

from uav_bench.reports.figures import plain
from uav_bench.runs.results import Comparison
from uav_env import Flight, Scenario
from uav_env.render import style

_MOST_NAMES = 60  # Of each kind. More would hide the map.
_MOST_TOTALS = 12
_BACKING = {"facecolor": style.PAPER, "alpha": 0.75, "linewidth": 0, "pad": 0.4}
_LABEL: dict[str, Any] = {
    "textcoords": "offset points",
    "fontsize": 7,
    "zorder": 7,
    "bbox": _BACKING,
}


def draw_totals(axes: Axes, comparison: Comparison) -> None:
    """Beside each user, what it gets from each of the first few methods, in their colours."""
    scenario = comparison.scenario
    if not scenario.utility.totals_heading or len(scenario.users) > _MOST_TOTALS:
        return
    for index, result in enumerate(list(comparison.results.values())[:4]):
        totals = scenario.utility.scale * result.flight.totals if result.flight else ()
        look: dict[str, Any] = _LABEL | {"color": style.method_colour(index)}
        for user, total in zip(scenario.users, totals, strict=False):
            axes.annotate(style.score_text(total), user.position, (7, -8 * index), **look)


def draw_association(axes: Axes, flight: Flight, method: str) -> None:
    """In a fleet, number the UAVs, and draw whom each serves halfway through the flight."""
    if not flight.scenario.fleet:
        return
    slot = (len(flight.rates) + 1) // 2
    servers = flight.trajectories[flight.serving[slot - 1], slot]
    links = np.stack([servers, flight.user_positions[slot]])
    lines = axes.plot(*np.moveaxis(links, 2, 0), color=style.FAINT, lw=0.7, ls=":", zorder=2)
    lines[0].set_label(f"{plain(method, 12)}'s links in slot {slot}")
    for number, start in enumerate(flight.trajectories[:, 0], 1):
        axes.annotate(str(number), start, (-3, -14), textcoords="offset points", fontsize=8)


def draw_names(axes: Axes, scenario: Scenario) -> None:
    """Name the users, and the zones and tall buildings that are in view."""
    for number, user in enumerate(scenario.users[:_MOST_NAMES], 1):
        name = plain(user.name or f"user {number}", 24)
        axes.annotate(name, user.position, (0, 7), ha="center", color=style.INK, **_LABEL)
    view = shapely.box(*np.transpose([axes.get_xlim(), axes.get_ylim()]).ravel())
    shown = []
    for zone in filter(lambda zone: zone.name, scenario.zones + scenario.town.towers):
        shape = zone.outline if zone.polygon else shapely.Point(zone.center).buffer(zone.radius_m)
        # A fence is named on its line, as its inside is the whole flying area.
        part = view & (shape.boundary if zone.keep_in else shape)
        if not part.is_empty:
            shown.append((plain(zone.name, 24), part.representative_point().coords[0]))
    for name, place in shown[:_MOST_NAMES]:
        axes.annotate(name, place, (0, 0), ha="center", va="center", style="italic", **_LABEL)
    if max(len(scenario.users), len(shown)) > _MOST_NAMES:
        axes.set_title(f"{axes.get_title()}\nThe first {_MOST_NAMES} users and zones are named.")
