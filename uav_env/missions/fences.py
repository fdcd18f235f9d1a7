"""The zones as an autopilot's fences: few enough to upload, and clear of the mission.

They leave out the margin, or most of it, so that a small error in flight doesn't trip one.
"""

import itertools
import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely

from uav_env.airspace.shapes import Shape, polygons_in, rings_of
from uav_env.airspace.zones import Zone
from uav_env.basics.jit import Floats
from uav_env.inputs.projection import Projection
from uav_env.problem.scenario import Scenario

MAX_POINTS = 64  # PX4's. A circle counts as one.
_SPHERE_M = 6_371_000.0  # On which PX4 measures circles.
_BLURS = (0.003, 0.01, 0.03, 0.1, 0.2, 0.3, 0.45)  # Tried in turn, as shares of the margin.
_IN_HAND_M = 0.02  # Autopilots round positions to about a centimetre.


class Circle(NamedTuple):
    centre: Floats
    radius_m: float
    keep_in: bool


class Ring(NamedTuple):
    corners: Floats  # Clockwise, and not closed.
    keep_in: bool


class Fences(NamedTuple):
    circles: list[Circle]
    rings: list[Ring]
    unfenced: int = 0  # Tall buildings in reach for which there was no room.

    @property
    def points(self) -> int:
        return len(self.circles) + sum(len(ring.corners) for ring in self.rings)


def fences_of(scenario: Scenario, route: Floats, projection: Projection) -> Fences:
    """`route` is the mission's waypoints. Tall buildings get the room that the zones leave."""
    margins, line = scenario.airspace.margins, shapely.LineString(np.vstack([route, route[-1]]))
    reach, box = _reach(scenario, max(margins, default=0.0))
    pairs = list(zip(scenario.airspace.zones, margins, strict=True))
    zones, towers = pairs[: len(scenario.zones)], pairs[len(scenario.zones) :]
    towers = [pair for pair in towers if pair[0].outline.intersects(reach)]
    towers.sort(key=lambda pair: pair[0].outline.distance(line))

    def with_nearest(count: int) -> Fences:
        fences = _fences(zones + towers[:count], line, reach, box, projection)
        return fences._replace(unfenced=len(towers) - count)

    counts = range(1, len(towers) + 1)
    fitting = bisect_left(counts, True, key=lambda count: with_nearest(count).points > MAX_POINTS)
    return with_nearest(fitting)


def _fences(
    zones: list[tuple[Zone, float]], line: Shape, reach: Shape, box: Shape, projection: Projection
) -> Fences:
    """Each zone comes with its margin."""
    circles, areas, forbidden = [], [], defaultdict(list)
    for zone, margin in zones:
        if zone.center:
            circles += _circle(zone, margin, reach, line, projection)
        elif zone.keep_in:
            areas.append((polygons_in(zone.outline & box), margin, True))
        else:
            forbidden[margin].append(zone.outline & box)
    for margin, shapes in forbidden.items():  # Zones that overlap need their outer corners only.
        parts = shapely.get_parts(polygons_in(shapely.union_all(shapes)))
        areas += [(part, margin, False) for part in parts if part.intersects(reach)]
    tried = []
    for blur in _BLURS:
        rings = (
            _rings(_simplified(shape, m, keep_in, blur), keep_in) for shape, m, keep_in in areas
        )
        tried.append(Fences(circles, list(itertools.chain.from_iterable(rings))))
        if tried[-1].points <= MAX_POINTS:
            break
    return min(tried, key=lambda fences: fences.points)


def _reach(scenario: Scenario, margin_m: float) -> tuple[Shape, Shape]:
    """The padded ellipse that every flight from start to end stays in, and a box round it."""
    spec = scenario.flight
    half, apart = spec.range_m / 2, math.dist(spec.start, spec.end) / 2
    along = np.subtract(spec.end, spec.start) / (2 * apart) if apart else np.array([1.0, 0.0])
    axes = np.array([half * along, math.sqrt(max(half**2 - apart**2, 0)) * along[::-1] * (-1, 1)])
    turns = np.linspace(0, 2 * np.pi, 360)
    rim = np.column_stack([np.cos(turns), np.sin(turns)]) @ axes + np.add(spec.start, spec.end) / 2
    reach = shapely.MultiPoint(rim).convex_hull.buffer(2 * margin_m + 50 + spec.altitude_m / 5)
    return reach, reach.oriented_envelope


def _circle(
    zone: Zone, margin_m: float, reach: Shape, line: Shape, projection: Projection
) -> list[Circle]:
    """Its radius is measured again on PX4's sphere, which differs by up to 0.5%."""
    centre, radius = np.array(zone.center), zone.radius_m or 0.0
    if not zone.keep_in and reach.distance(shapely.Point(centre)) > radius:
        return []

    def on_sphere(points: Floats) -> Floats:
        lon, lat = np.radians(projection.to_degrees(np.vstack([centre, points]))).T
        across = np.cos(lat[0]) * np.cos(lat[1:]) * np.sin((lon[1:] - lon[0]) / 2) ** 2
        return 2 * _SPHERE_M * np.arcsin(np.sqrt(np.sin((lat[1:] - lat[0]) / 2) ** 2 + across))

    route = shapely.get_coordinates(line.segmentize(max(line.length / 5000, 0.1)))
    offsets = np.vstack([route, shapely.get_coordinates(reach)]) - centre
    # The part of its border that faces the flight.
    border = on_sphere(
        centre + radius * offsets / np.linalg.norm(offsets, axis=1, keepdims=True).clip(1e-9)
    )
    room = margin_m / 2 + _IN_HAND_M
    if zone.keep_in:
        facing = border[border > 0]
        radius = max(facing.min(initial=math.inf), on_sphere(route).max() + room)
    else:
        radius = max(min(border.max(), on_sphere(route).min() - room), radius / 2)
    return [Circle(centre, round(float(radius), 3), zone.keep_in)]


def _simplified(shape: Shape, margin_m: float, keep_in: bool, blur: float) -> Shape:
    """With fewer corners. It still forbids all that it did, and stays within the margin."""
    best, outward = shape, -1 if keep_in else 1
    for blur_m in (margin_m * each for each in _BLURS if margin_m and each <= blur):
        fewer = shape.buffer(outward * 1.01 * blur_m, join_style="mitre", mitre_limit=1.5)
        fewer = polygons_in(fewer.simplify(blur_m))
        limit = shape.buffer(outward * 0.95 * margin_m)
        inner, outer = (limit, shape) if keep_in else (shape, limit)
        is_fewer = shapely.get_num_coordinates(fewer) < shapely.get_num_coordinates(best)
        if is_fewer and outer.covers(fewer) and fewer.covers(inner):
            best = fewer
    return best


def _rings(shape: Shape, keep_in: bool) -> Iterator[Ring]:
    def ring_of(polygon: Shape, keep_in: bool) -> Ring:
        return Ring(rings_of(shapely.orient_polygons(polygon, exterior_cw=True))[0][:-1], keep_in)

    if keep_in:  # If the fence is in pieces, its hull keeps the UAV in, and the rest is cut out.
        parts = shapely.get_parts(shape)
        outer = shapely.Polygon(parts[0].exterior) if len(parts) == 1 else shape.convex_hull
        yield ring_of(outer, True)
        shape = outer - shape
    for piece in _without_holes(shape):
        yield ring_of(piece, False)


def _without_holes(shape: Shape) -> Iterator[Shape]:
    """A fence has no holes, so a polygon is cut in two through each."""
    for part in shapely.get_parts(polygons_in(shape)):
        if not part.interiors:
            yield part
            continue
        left, bottom, right, top = part.bounds
        cut = part.interiors[len(part.interiors) // 2].centroid.x
        for low, high in ((left - 1, cut), (cut, right + 1)):
            yield from _without_holes(part & shapely.box(low, bottom - 1, high, top + 1))
