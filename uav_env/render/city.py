"""Buildings and blocked links, for both pygame and matplotlib."""

from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import X, Y
from uav_env.basics.jit import Floats
from uav_env.problem.scenario import Scenario
from uav_env.render import style


class Roof(NamedTuple):
    rings: list[Floats]  # The outer one, then the courtyards.
    colour: tuple[int, int, int]


def tallest_shown_m(scenario: Scenario) -> float:
    """The top of the colour scale. What reaches the flight is drawn as a zone too."""
    return min(scenario.town.building_index.tallest_m, scenario.flight.altitude_m)


def roof_colours(shares: Floats) -> np.ndarray:
    """(..., 3) from 0 to 255, for shares of the tallest height."""
    low, high = np.array(style.LOW_ROOF), np.array(style.HIGH_ROOF)
    return (low + np.minimum(shares, 1)[..., None] * (high - low)).astype(np.uint8)


def roofs(scenario: Scenario, low: Floats, high: Floats) -> list[Roof]:
    """Of the buildings in a view from corner `low` to corner `high`, the lowest first."""
    if not scenario.buildings:
        return []
    building_index = scenario.town.building_index
    centres = building_index.circles[:, [X, Y]]
    radii = building_index.circles[:, -1:]
    heights = building_index.heights_m[0]
    shown = np.flatnonzero(((centres + radii >= low) & (centres - radii <= high)).all(axis=1))
    colours = roof_colours(heights / tallest_shown_m(scenario)).tolist()
    return [
        Roof([np.array(ring) for ring in scenario.buildings[b].rings], tuple(colours[b]))
        for b in shown[np.argsort(heights[shown], kind="stable")]
    ]
