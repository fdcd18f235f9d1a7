"""A fleet on a matplotlib map: the UAVs' numbers, and the user association."""

import numpy as np
from matplotlib.axes import Axes

from uav_env import Flight
from uav_env.render import style


def draw_association(axes: Axes, flight: Flight, method: str) -> None:
    """In a fleet, draw whom each UAV serves halfway through the flight."""
    if not flight.scenario.fleet:
        return
    slot = (len(flight.rates) + 1) // 2
    places, serving = flight.trajectories[:, slot], flight.serving[slot - 1]
    links = np.stack([places[serving], flight.user_positions[slot]])
    lines = axes.plot(*np.moveaxis(links, 2, 0), color=style.FAINT, lw=0.7, ls=":", zorder=2)
    lines[0].set_label(f"{method}'s links in slot {slot}")
    for number, start in enumerate(flight.trajectories[:, 0], 1):
        axes.annotate(str(number), start, (-3, -14), textcoords="offset points", fontsize=8)
