"""The names of a scenario's users and zones on a matplotlib map."""

from collections.abc import Callable
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes

from uav_env import Scenario
from uav_env.render import style

_MOST_NAMES = 60  # Of each kind. More would hide the map.


def draw_names(axes: Axes, scenario: Scenario, plain: Callable[[str, int], str]) -> None:
    """`plain` makes a user's text safe to draw, and cuts it to a length."""
    look: dict[str, Any] = {"textcoords": "offset points", "fontsize": 7, "zorder": 7}
    look["bbox"] = {"facecolor": style.PAPER, "alpha": 0.75, "linewidth": 0, "pad": 0.5}
    for number, user in enumerate(scenario.users[:_MOST_NAMES], 1):
        name = plain(user.name or f"user {number}", 24)
        axes.annotate(name, user.position, (0, 7), ha="center", color=style.INK, **look)
    view = shapely.box(*np.transpose([axes.get_xlim(), axes.get_ylim()]).ravel())
    shown = []
    for zone in (zone for zone in scenario.zones + scenario.town.towers if zone.name):
        shape = zone.outline if zone.polygon else shapely.Point(zone.center).buffer(zone.radius_m)
        # A fence is named on its line, as its inside is the whole flying area.
        if not (part := view & (shape.boundary if zone.keep_in else shape)).is_empty:
            shown.append((plain(zone.name, 24), part.representative_point().coords[0]))
    for name, place in shown[:_MOST_NAMES]:
        axes.annotate(name, place, (0, 0), ha="center", va="center", style="italic", **look)
    if max(len(scenario.users), len(shown)) > _MOST_NAMES:
        axes.set_title(f"{axes.get_title()}\nThe first {_MOST_NAMES} users and zones are named.")
