"""A map zone's ground plan, in a site's metres."""

from itertools import pairwise

import numpy as np
import shapely

from uav_env.airspace.shapes import Shape, enclosed, polygons_in
from uav_env.basics.jit import Floats
from uav_env.problem.site import Projection

_M_PER_DEGREE = 110_000  # Of latitude, rounded down.
_PIECE_DEGREES = 0.002
SAME_OUTLINE_M = 0.05  # Outlines that are this close count as one.
_HUGE_DEGREES = 2.0
_ARC_DEGREES = 0.01  # Pieces this long follow a geodesic to 3 cm.


class Surroundings:
    """The disc that a flight can reach."""

    def __init__(self, projection: Projection, start: tuple[float, float], reach_m: float) -> None:
        self.projection = projection
        self.start = start
        self.reach_m = reach_m
        self.centre = shapely.Point(start)
        self._middle = projection.to_degrees(start)[0]
        north = 1.1 * reach_m / _M_PER_DEGREE + 0.05
        east = north / max(np.cos(np.radians(min(90, abs(self._middle[1]) + north))), 1e-3)
        self._half = np.array([east, north])

    def reaches(self, shape: Shape) -> bool:
        return not shape.is_empty and shape.dwithin(self.centre, self.reach_m)

    def distance_m(self, rings: list[Floats]) -> float:
        """From the start to the nearest border, however far that is."""
        border = shapely.MultiLineString([np.vstack([ring, ring[:1]]) for ring in rings])
        in_metres = shapely.transform(border.segmentize(_ARC_DEGREES), self.projection.to_metres)
        return float(in_metres.distance(self.centre))

    def may_span_the_world(self, rings: list[Floats]) -> bool:
        """Whether a ring that seems to cross 180° would hold the start if it went the long way."""
        jumps = np.abs(np.diff(rings[0][:, 0], append=rings[0][0, 0]))
        if len(rings[0]) < 4 or not ((jumps > 180) & (jumps < 360)).any():
            return False
        wrapped = self._unwrapped(rings[0])
        is_far = np.abs(wrapped[:, 0] - self._middle[0]).min() > 20
        is_far &= not wrapped[:, 0].min() <= self._middle[0] <= wrapped[:, 0].max()
        return bool(is_far and shapely.contains_xy(enclosed(rings[:1]), *self._middle))

    def line(self, points: Floats) -> Shape:
        """Both readings of its edges, straight on the ground and in degrees."""
        straight = shapely.LineString(self.projection.to_metres(np.vstack([points, points[-1:]])))
        if self._most_bend([np.vstack([points, points[::-1]])]) < SAME_OUTLINE_M:
            return straight
        curved = shapely.LineString(self._unwrapped(points)).segmentize(_ARC_DEGREES / 2)
        return straight | shapely.transform(curved, self.projection.to_metres)

    def widened(self, metres: float) -> "Surroundings":
        return Surroundings(self.projection, self.start, self.reach_m + metres) if metres else self

    def _unwrapped(self, ring: Floats) -> Floats:
        """Longitudes that run on across 180°, on the site's side of it."""
        if np.abs(ring[:, 0] - self._middle[0]).max() < 90:
            return ring
        jumps = np.diff(ring[:, 0], prepend=ring[0, 0])
        wraps = np.where((np.abs(jumps) > 180) & (np.abs(jumps) < 360), np.sign(jumps), 0)
        lon = ring[:, 0] - 360 * np.cumsum(wraps)
        lon -= 360 * np.round(((lon.min() + lon.max()) / 2 - self._middle[0]) / 360)
        return np.column_stack([lon, ring[:, 1]])

    def footprint(self, rings: list[Floats], keep_in: bool) -> tuple[Shape, bool]:
        """The shape, which is empty if it is far away, and whether its ring had to be repaired.

        Formats disagree on whether a long edge is straight on the ground or in degrees, so where
        that matters, what either reading forbids is forbidden.
        """
        # A hole near the start shows that the ring round it does go the long way.
        has_hole = any(np.abs(ring[:, 0] - self._middle[0]).min() < 20 for ring in rings[1:])
        if not (has_hole and self.may_span_the_world(rings)):
            rings = [self._unwrapped(ring) for ring in rings]
        low, high = self._middle - self._half, self._middle + self._half
        bulge = np.array([0.0, 0.002 * np.ptp(rings[0][:, 0]) ** 2])  # A geodesic's, at most.
        if ((rings[0].max(axis=0) + bulge < low) | (rings[0].min(axis=0) - bulge > high)).any():
            return shapely.Polygon(), False
        rings = [np.vstack([ring, *[ring[:1]] * max(1, 4 - len(ring))]) for ring in rings]
        shape = enclosed(rings)
        if shape.is_empty:  # A ring with no area still has its margin.
            return self.line(rings[0]), False
        crossed = not shapely.LinearRing(rings[0]).is_simple
        if np.ptp(rings[0], axis=0).max() > _HUGE_DEGREES:
            readings = shape, enclosed([self._along_geodesics(ring) for ring in rings])
            near = shapely.box(*low, *high)
            curved, straight = (self._curved(polygons_in(each & near)) for each in readings)
            if curved.symmetric_difference(straight).area < 1:
                return curved, crossed
        else:
            straight = self._projected(shape)
            if self._most_bend(rings) < SAME_OUTLINE_M:
                return straight, crossed
            curved = self._curved(shape)
        return polygons_in(straight & curved if keep_in else straight | curved), crossed

    def _along_geodesics(self, ring: Floats) -> Floats:
        """An edge of half the globe or more has no shorter way, and stays straight in degrees."""
        pieces = []
        for a, b in pairwise(ring):
            count = int(np.abs(b - a).max() / _ARC_DEGREES) if 0 < abs(b[0] - a[0]) < 180 else 0
            points = self.projection.ellipsoid.npts(a[0], a[1], b[0], b[1], count) if count else []
            between = np.reshape(points, (-1, 2))
            between[:, 0] = a[0] + (between[:, 0] - a[0] + 180) % 360 - 180
            pieces += [a[None], between]
        return np.vstack([*pieces, ring[-1:]])

    def _most_bend(self, rings: list[Floats]) -> float:
        a, b = np.vstack(rings), np.vstack([np.roll(ring, 1, axis=0) for ring in rings])
        a, b, middle = map(self.projection.to_metres, (a, b, (a + b) / 2))
        return float(np.linalg.norm(middle - (a + b) / 2, axis=1).max())

    def _curved(self, shape: Shape) -> Shape:
        return self._projected(shape.segmentize(_PIECE_DEGREES))

    def _projected(self, shape: Shape) -> Shape:
        in_metres = shapely.transform(shape, self.projection.to_metres)
        return polygons_in(shapely.make_valid(in_metres, method="structure"))
