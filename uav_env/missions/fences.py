"""The zones as an autopilot's fences: few enough to upload, and clear of the mission.

They leave out the margin, or most of it, so that a small error in flight doesn't trip one. Polygons
are made in the equirectangular plane, where their edges are what the autopilots take them to be.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely

from uav_env.airspace.shapes import Shape, polygons_in, rings_of
from uav_env.airspace.zones import Zone
from uav_env.basics.errors import UnsafeMission, counted
from uav_env.basics.jit import Floats
from uav_env.inputs.account import listed
from uav_env.missions.earth import LEG_BOW_M, Equirectangular, distances_m, halves
from uav_env.missions.params import PARAMS
from uav_env.missions.timing import CORNER_M
from uav_env.problem.scenario import Scenario
from uav_env.problem.site import Projection

MAX_POINTS = 63  # Older PX4 has 64 places, and keeps the count in one. A circle is one point.
_MAX_BYTES = 560  # ArduCopter's store, which circles fill sooner than polygons do.
CLEARANCE_M = CORNER_M + LEG_BOW_M  # ArduCopter may fly this far from the route, even in calm air.
_IN_HAND_M = 0.04  # Autopilots round the UAV's position and a fence's to about a centimetre each.
_COLLINEAR_M = 2e-4  # A corner that is this near to a straight edge is dropped.


class Circle(NamedTuple):
    centre: Floats  # In the site's metres.
    radius_m: float
    keep_in: bool
    clearance_m: float  # The route's least distance from it, on either autopilot.
    gap_m: float  # How far the UAV can get into the zone before a breach, on either autopilot.


class Ring(NamedTuple):
    corners: Floats  # Longitude and latitude, clockwise and not closed.
    keep_in: bool
    clearance_m: float


class _Area(NamedTuple):
    shape: Shape
    margin_m: float
    keep_in: bool


class _Candidate(NamedTuple):
    """A zone in the flight's reach."""

    zone: Zone
    margin_m: float
    label: str
    distance_m: float  # From the route. A keep-in fence holds the route, so it has 0.

    def area_in(self, box: Shape) -> _Area:
        return _Area(polygons_in(self.zone.outline & box), self.margin_m, self.zone.keep_in)


class Fences(NamedTuple):
    circles: list[Circle]
    rings: list[Ring]
    polar: int = 0  # Polygons that are left out because the flight is too near to a pole.
    left_out: Sequence[_Candidate] = ()  # Those that have no fence, the nearest first.
    cut_m: float = 0.0  # If it isn't 0, the zones are cut off about this far from the route.

    @property
    def points(self) -> int:
        return len(self.circles) + sum(len(ring.corners) for ring in self.rings)

    @property
    def fits(self) -> bool:
        """Whether both autopilots can take all of them."""
        # ArduPilot stores a header and an end mark, 13 bytes for a circle, and 2 for a polygon.
        polygon_bytes = sum(2 + 8 * len(ring.corners) for ring in self.rings)
        stored_bytes = 5 + 13 * len(self.circles) + polygon_bytes
        return self.points <= MAX_POINTS and stored_bytes <= _MAX_BYTES and not self.polar

    def gap_m(self, within_m: float = math.inf) -> float:
        """The largest gap of a circle `within_m` of the route, or 0 if all are negligible."""
        gaps = (each.gap_m for each in self.circles if each.clearance_m <= within_m)
        return max((gap for gap in gaps if gap > PARAMS.max_gap_m), default=0.0)

    def warnings(self) -> Iterator[str]:
        least_m = min((each.clearance_m for each in self.circles + self.rings), default=math.inf)
        if least_m < CLEARANCE_M:
            risk = f"ArduCopter cuts corners by {CORNER_M:g} m, so it may breach the fence"
            near = f"its route comes within {max(least_m, 0):.1f} m of a fence"
            yield f"{near}, and {risk}. Raise margin_m"
        if gap_m := self.gap_m():
            why = "as PX4 and ArduCopter measure circles differently"
            gap = f"a round fence lets the UAV up to {gap_m:.0f} m past its zone's border"
            yield f"{gap}, {why}. A larger margin_m narrows the gap"
        if far := self.left_out:
            shapes = f"the {counted(len(far), 'shape')} farthest from its route"
            why = f"from {far[0].distance_m:,.0f} m on, as an autopilot can't take them all"
            yield f"the fences leave out {shapes}, {why}: {listed((z.label for z in far), 40)}"
        if self.cut_m:
            why = "as an autopilot can't take all their corners"
            yield f"the fences show the zones only within {self.cut_m:.0f} m of its route, {why}"


def fences_of(scenario: Scenario, route: Floats, projection: Projection) -> Fences:
    """The fences of every zone near the waypoints `route`, and of as many others as fit."""
    airspace = scenario.airspace
    line = shapely.LineString(np.vstack([route, route[-1]]))
    near_m = 2 * max(airspace.margins, default=0.0) + 50 + scenario.flight.altitude_m / 5
    reach = _reach(scenario, route).buffer(near_m)
    candidates = [
        _Candidate(zone, airspace.margins[n], zone.label(n + 1), zone.outline.distance(line))
        for n, zone in enumerate(airspace.zones)
        if zone.keep_in or zone.outline.intersects(reach)
    ]
    candidates.sort(key=lambda each: each.distance_m)
    near = sum(each.distance_m <= near_m for each in candidates)

    def nearest(count: int, within: Shape) -> Fences:
        fences = _fitted(candidates[:count], line, within, projection)
        return fences._replace(left_out=candidates[count:])

    def is_too_many(count: int) -> bool:
        fences = nearest(count, reach)
        # A far zone must not take the room of the polygon that closes a near circle's gap.
        return not fences.fits or fences.gap_m(near_m) > fewest.gap_m(near_m)

    fewest = nearest(near, reach)
    if fewest.fits:
        counts = range(near + 1, len(candidates) + 1)
        return nearest(near + bisect_left(counts, True, key=is_too_many), reach)
    fewest = nearest(near, line.buffer(near_m))
    if fewest.fits:
        return fewest._replace(cut_m=near_m)
    labels = listed(each.label for each in candidates[:near])
    store = f"an autopilot stores {MAX_POINTS}, or 42 circles"
    fix = "Raise margin_m, so that they can be simplified more, draw fewer and simpler zones round "
    fix += "them, or plan a route that passes fewer"
    cause = f"they take {counted(fewest.points, 'point')}, and {store}. {fix}"
    if fewest.polar:
        cause = "the autopilots' polygons don't work so near to a pole. Draw circles round them"
    fault = f"the zones within {near_m:.0f} m of the route ({labels}) can't all be fenced: {cause}"
    raise UnsafeMission(fault, "A .waypoints file has the same mission, with no fences.")


def _fitted(zones: list[_Candidate], line: Shape, reach: Shape, projection: Projection) -> Fences:
    """The fences of these zones, cut to `reach`. They may be too many."""
    polygons = [each for each in zones if not each.zone.center]
    discs = [each for each in zones if each.zone.center]
    circles = [_circle(each, reach, line, projection) for each in discs]
    plane = Equirectangular(projection, shapely.get_coordinates(reach.centroid)[0])
    if plane.is_polar(reach.envelope):
        return Fences(circles, [], polar=len(polygons))

    builder = _Builder(plane, line, reach)
    areas = [each.area_in(builder.box) for each in polygons]
    # No radius suits both autopilots if a circle is large, but they agree on polygons.
    for index, disc in enumerate(discs):
        if circles[index].gap_m > PARAMS.max_gap_m:
            shape, margin_m, keep_in = disc.area_in(builder.box)
            forbidden = polygons_in(builder.box - shape) if keep_in else shape
            backed = [*areas, _Area(forbidden, margin_m, False)]
            if builder.fences(circles, backed).fits:
                areas = backed
                circles[index] = circles[index]._replace(gap_m=0.0)
    return builder.fences(circles, areas)


class _Builder:
    """Makes the polygon fences of one flight, from shapes in the site's metres."""

    def __init__(self, plane: Equirectangular, line: Shape, reach: Shape) -> None:
        self._plane = plane
        self._route = shapely.LineString(plane.line(shapely.get_coordinates(line)))
        self._reach = plane.polygons(reach)
        # Zones are cut to a box that is straight in the plane, so that its sides cost no corners.
        box = self._reach.oriented_envelope
        self.box = shapely.transform(box.segmentize(max(20, box.length / 10_000)), plane.to_site)

    def fences(self, circles: list[Circle], zones: list[_Area]) -> Fences:
        areas = []
        forbidden = defaultdict(list)
        for area in zones:
            if area.keep_in:
                areas.append(area._replace(shape=self._projected(area.shape)))
            else:
                forbidden[area.margin_m].append(area.shape)
        for margin, shapes in forbidden.items():  # Zones that overlap need only outer corners.
            union = shapely.union_all(shapes)
            # With no margin to spare, a cut through a hole must end exactly on the zone's edge.
            pieces = [union] if margin else _without_holes(union)
            parts = [part for piece in pieces for part in shapely.get_parts(self._projected(piece))]
            areas += [_Area(part, margin, False) for part in parts if part.intersects(self._reach)]
        for blur in PARAMS.blurs:
            rings = (self._rings(_simplified(a, blur, self._route), a.keep_in) for a in areas)
            fences = Fences(circles, [ring for own in rings for ring in own])
            if fences.fits:
                break
        return fences

    def _projected(self, shape: Shape) -> Shape:
        return polygons_in(self._plane.polygons(shape).simplify(_COLLINEAR_M))

    def _rings(self, shape: Shape, keep_in: bool) -> Iterator[Ring]:
        """Neither autopilot wraps a polygon's longitudes, so none may cross the antimeridian."""
        if keep_in:  # If the fence is in pieces, its hull keeps the UAV in. The rest is cut out.
            parts = shapely.get_parts(shape)
            outer = shapely.Polygon(parts[0].exterior) if len(parts) == 1 else shape.convex_hull
            if len(self._plane.sides(outer)) == 1:
                yield self._ring(outer, True)
            else:  # The UAV can't be inside two halves at once, so a keep-out frame surrounds it.
                outer = outer.envelope.buffer(PARAMS.frame_m, join_style="mitre")
            shape = outer - shape
        for part in shapely.get_parts(polygons_in(shape)):
            for side in self._plane.sides(part):
                yield from (self._ring(piece, False) for piece in _without_holes(side))

    def _ring(self, polygon: Shape, keep_in: bool) -> Ring:
        corners = rings_of(shapely.orient_polygons(polygon, exterior_cw=True))[0][:-1]
        clearance_m = polygon.exterior.distance(self._route)
        return Ring(self._plane.to_degrees(corners), keep_in, clearance_m)


def _reach(scenario: Scenario, route: Floats) -> Shape:
    """The ellipse that every flight from start to end stays in, and the route with its orbits."""
    spec = scenario.flight
    half = spec.range_m / 2
    apart = math.dist(spec.start, spec.end) / 2
    along = np.subtract(spec.end, spec.start) / (2 * apart) if apart else np.array([1.0, 0.0])
    axes = np.array([half * along, math.sqrt(max(half**2 - apart**2, 0)) * along[::-1] * (-1, 1)])
    turns = np.linspace(0, 2 * np.pi, 360)
    rim = np.column_stack([np.cos(turns), np.sin(turns)]) @ axes + np.add(spec.start, spec.end) / 2
    return shapely.MultiPoint(np.vstack([rim, route])).convex_hull


def _circle(disc: _Candidate, reach: Shape, line: Shape, projection: Projection) -> Circle:
    """The radius covers the zone on both autopilots, unless that brings it near to the route."""
    zone = disc.zone
    centre = np.array(zone.center)

    def measured(*shapes: Shape) -> Floats:
        # The autopilots' distances are up to 0.7% off, and differ from each other by 0.11%.
        places = projection.to_degrees(np.vstack([centre, shapely.get_coordinates(shapes)]))
        return distances_m(places[0], places[1:])

    nearest = shapely.get_point(shapely.shortest_line(line, shapely.Point(centre)), 0)
    route = measured(line.segmentize(max(line.length / 5000, 0.1)), nearest)
    rim = zone.outline.exterior
    in_reach = rim & reach
    border = measured(rim if in_reach.is_empty else in_reach)
    room = max(disc.margin_m / 2, min(disc.margin_m, CLEARANCE_M)) + _IN_HAND_M
    if zone.keep_in:
        radius = max(border.min(), route.max() + room)
        clearance = radius - route.max()
        gap = radius - border.min()
    else:
        radius = max(min(border.max(), route.min() - room), (zone.radius_m or 0.0) / 2)
        clearance = route.min() - radius
        gap = border.max() - radius
    return Circle(centre, round(float(radius), 3), zone.keep_in, float(clearance), float(gap))


def _simplified(area: _Area, blur: float, route: Shape) -> Shape:
    """With fewer corners. It still forbids all that it did, and keeps clear of the route."""
    shape, margin_m, keep_in = area
    best = shape
    outward = -1 if keep_in else 1
    for blur_m in [margin_m * each for each in PARAMS.blurs if margin_m and each <= blur]:
        fewer = shape.buffer(outward * 1.01 * blur_m, join_style="mitre", mitre_limit=1.5)
        fewer = polygons_in(fewer.simplify(blur_m))
        limit = shape.buffer(outward * 0.95 * margin_m)
        inner, outer = (limit, shape) if keep_in else (shape, limit)
        is_fewer = shapely.get_num_coordinates(fewer) < shapely.get_num_coordinates(best)
        # A margin that is too small to clear the route anyway may still be used to save corners.
        is_clear = margin_m <= CLEARANCE_M or fewer.boundary.distance(route) >= CLEARANCE_M
        if is_fewer and is_clear and outer.covers(fewer) and fewer.covers(inner):
            best = fewer
    return best


def _without_holes(shape: Shape) -> Iterator[Shape]:
    """A fence has no holes, so a polygon is cut in two through each."""
    for part in shapely.get_parts(polygons_in(shape)):
        if not part.interiors:
            yield part
            continue
        for half in halves(part, part.interiors[len(part.interiors) // 2].centroid.x):
            yield from _without_holes(half)
