"""A map zone's ground plan, in a site's metres."""

import numpy as np
import shapely

from uav_env.airspace.shapes import Shape, enclosed, polygons_in
from uav_env.basics.jit import Floats
from uav_env.inputs.projection import Projection

_M_PER_DEGREE = 110_000  # Of latitude, rounded down.
_PIECE_DEGREES = 0.002
_SAME_M = 0.05
_HUGE_DEGREES = 2.0
_LINE_M = 0.01


class Surroundings:
    """The disc that a flight can reach."""

    def __init__(self, projection: Projection, start: tuple[float, float], reach_m: float) -> None:
        self.projection, self._start, self._reach_m = projection, start, reach_m
        self._middle = projection.to_degrees(start)[0]
        north = 1.1 * reach_m / _M_PER_DEGREE + 0.05
        east = north / max(np.cos(np.radians(min(90, abs(self._middle[1]) + north))), 1e-3)
        self._half = np.array([east, north])

    def reaches_circle(self, centre: Floats, radius_m: float) -> bool:
        return bool(np.linalg.norm(centre - self._start) - radius_m <= self._reach_m)

    def reaches(self, shape: Shape) -> bool:
        return bool(shapely.dwithin(shape, shapely.Point(self._start), self._reach_m))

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
        rings = [self._unwrapped(ring) for ring in rings]
        low, high = self._middle - self._half, self._middle + self._half
        if (rings[0].max(axis=0) < low).any() or (rings[0].min(axis=0) > high).any():
            return shapely.Polygon(), False
        rings = [
            np.vstack([ring, ring[:1], ring[:1], ring[:1]][: max(1, 5 - len(ring))])
            for ring in rings
        ]
        shape = enclosed(rings)
        if shape.is_empty:  # A ring with no area still has its margin.
            line = shapely.LineString(self.projection.to_metres(rings[0]))
            return line.buffer(_LINE_M, quad_segs=1), False
        crossed = not shapely.LinearRing(rings[0]).is_simple
        if np.ptp(rings[0], axis=0).max() > _HUGE_DEGREES:
            shape = polygons_in(shape & shapely.box(*low, *high))
            return self._curved(shape), crossed
        straight = self._projected(shape)
        if self._most_bend(rings) < _SAME_M:
            return straight, crossed
        curved = self._curved(shape)
        return polygons_in(straight & curved if keep_in else straight | curved), crossed

    def _most_bend(self, rings: list[Floats]) -> float:
        a, b = np.vstack(rings), np.vstack([np.roll(ring, 1, axis=0) for ring in rings])
        a, b, middle = map(self.projection.to_metres, (a, b, (a + b) / 2))
        return float(np.linalg.norm(middle - (a + b) / 2, axis=1).max())

    def _curved(self, shape: Shape) -> Shape:
        return self._projected(shape.segmentize(_PIECE_DEGREES))

    def _projected(self, shape: Shape) -> Shape:
        return polygons_in(
            shapely.make_valid(
                shapely.transform(shape, self.projection.to_metres), method="structure"
            )
        )
