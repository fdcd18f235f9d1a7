"""The zones as rings to fill, for both pygame and matplotlib."""

import numpy as np
import shapely

from uav_env.airspace.shapes import Shape, polygons_in, rings_of
from uav_env.basics.jit import Floats
from uav_env.problem.scenario import Scenario

Polygons = list[list[Floats]]  # Each is an outer ring, then its holes. The largest come first.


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
    sizes = [shapely.Polygon(part.exterior).area for part in parts]
    return [rings_of(parts[index]) for index in np.argsort(sizes)[::-1]]
