"""Zones and buildings as rings to fill, for both pygame and matplotlib."""

import numpy as np
import shapely

from uav_env.airspace.geometry import X, Y
from uav_env.airspace.shapes import Shape, polygons_in, rings_of
from uav_env.basics.jit import Floats
from uav_env.problem.scenario import Scenario
from uav_env.render import style

Polygons = list[list[Floats]]  # Each is an outer ring, then its holes.


def regions(scenario: Scenario, low: Floats, high: Floats) -> tuple[Polygons, Polygons]:
    """The margins and the forbidden ground in a view from corner `low` to corner `high`."""
    size = (high - low).max()
    margins = scenario.airspace.margins
    extra = 0.05 * size + 2 * max(margins, default=0.0)
    view = shapely.box(*(low - extra), *(high + extra))
    forbidden = []
    for zone in scenario.airspace.zones:
        if zone.center and zone.radius_m:
            shape = shapely.Point(zone.center).buffer(max(zone.radius_m, size / 400), quad_segs=64)
        else:
            shape = zone.outline.simplify(size / 5000)
        forbidden.append(view - shape if zone.keep_in else view & shape)
    wider = [shape.buffer(m) for shape, m in zip(forbidden, margins, strict=True) if m]
    return _polygons(wider), _polygons(forbidden)


def _polygons(shapes: list[Shape]) -> Polygons:
    parts = shapely.get_parts(shapely.orient_polygons(polygons_in(shapely.union_all(shapes))))
    return [rings_of(part) for part in parts]


def tallest_shown_m(scenario: Scenario) -> float:
    """The top of the colour scale. What reaches the flight is drawn as a zone too."""
    return min(scenario.town.building_index.tallest_m, scenario.flight.altitude_m)


def roof_colours(shares: Floats) -> np.ndarray:
    """(..., 3) from 0 to 255, for shares of the tallest height."""
    low, high = np.array(style.LOW_ROOF), np.array(style.HIGH_ROOF)
    return (low + np.minimum(shares, 1)[..., None] * (high - low)).astype(np.uint8)


def roofs(scenario: Scenario, low: Floats, high: Floats) -> list[tuple[list[Floats], tuple]]:
    """Each building's rings and colour in a view from corner `low` to `high`, the lowest first."""
    if not scenario.buildings:
        return []
    building_index = scenario.town.building_index
    centres = building_index.circles[:, [X, Y]]
    radii = building_index.circles[:, -1:]
    heights = building_index.heights_m[0]
    shown = np.flatnonzero(((centres + radii >= low) & (centres - radii <= high)).all(axis=1))
    colours = roof_colours(heights / tallest_shown_m(scenario)).tolist()
    return [
        ([np.array(ring) for ring in scenario.buildings[b].rings], tuple(colours[b]))
        for b in shown[np.argsort(heights[shown], kind="stable")]
    ]
