"""How PX4 and ArduPilot measure the Earth. Neither uses the WGS84 ellipsoid, as a site does."""

import math

import numpy as np
import shapely

from uav_env.airspace.shapes import Shape, polygons_in
from uav_env.basics.jit import Floats
from uav_env.problem.site import Projection

POLAR_DEGREES = 89.4  # Nearer to a pole, ArduPilot no longer scales longitude correctly.
LEG_BOW_M = 0.25  # How far ArduCopter may be from the straight line between two waypoints.
_PX4_RADIUS_M = 6_371_000.0
_ARDUPILOT_RADIUS_M = 6_378_100.0
_EDGE_BOW_M = 0.01  # Autopilots round positions to about this.


def distances_m(centre: Floats, places: Floats) -> Floats:
    """One row for each autopilot, of its distances from a circle's centre. All are (lon, lat).

    PX4's is the great-circle distance. ArduPilot's is the equirectangular approximation at the
    mean latitude, on a larger sphere.
    """
    east = np.radians(_wrapped(places[:, 0] - centre[0]))
    lat = np.radians(places[:, 1])
    centre_lat = math.radians(centre[1])
    north = lat - centre_lat
    haversine = np.sin(north / 2) ** 2 + math.cos(centre_lat) * np.cos(lat) * np.sin(east / 2) ** 2
    px4 = 2 * _PX4_RADIUS_M * np.arcsin(np.sqrt(haversine.clip(0, 1)))
    scale = np.maximum(np.cos((lat + centre_lat) / 2), 0.01)
    return np.array([px4, _ARDUPILOT_RADIUS_M * np.hypot(north, east * scale)])


def longest_leg_m(latitude: float) -> float:
    """ArduCopter's legs curve as a parallel of latitude does, so a long one leaves the route."""
    slope = math.tan(math.radians(min(max(abs(latitude), 1.0), POLAR_DEGREES)))
    return math.sqrt(8 * _ARDUPILOT_RADIUS_M * LEG_BOW_M / slope)


def _wrapped(degrees: Floats) -> Floats:
    return (degrees + 180) % 360 - 180


class Equirectangular:
    """Longitude and latitude, scaled to metres at `centre`, a point in the site's metres.

    Both autopilots take a fence's edge as straight in degrees, so it is straight in this plane.
    """

    def __init__(self, projection: Projection, centre: Floats) -> None:
        self.projection = projection
        self._centre = projection.to_degrees(centre)[0]
        self.latitude = float(self._centre[1])
        # A small step towards the equator never passes a pole.
        step = -math.copysign(1e-5, self.latitude)
        moved = projection.to_metres(self._centre + step * np.eye(2))
        self._metres_per_degree = np.linalg.norm(moved - centre, axis=1).clip(1e-9) / abs(step)

    def to_plane(self, points: Floats) -> Floats:
        offsets = _wrapped(self.projection.to_degrees(points) - self._centre)
        return offsets * self._metres_per_degree

    def to_site(self, points: Floats) -> Floats:
        return self.projection.to_metres(self._centre + points / self._metres_per_degree)

    def to_degrees(self, ring: Floats) -> Floats:
        """Rows of longitude and latitude. The ring may touch the antimeridian but not cross it."""
        degrees = self._centre + ring / self._metres_per_degree
        degrees[:, 0] -= 360 * round(degrees[:, 0].mean() / 360)
        return degrees.clip(-180, 180)

    def is_polar(self, shape: Shape) -> bool:
        """Whether a shape in the site's metres comes too near to a pole for this plane."""
        pole = self.projection.to_metres([0.0, math.copysign(90, self.latitude)])[0]
        return bool(shape.distance(shapely.Point(pole)) < (90 - POLAR_DEGREES) * 111_700)

    def polygons(self, shape: Shape) -> Shape:
        """A shape in the site's metres, with corners added where an edge curves in this plane."""
        parts = []
        for part in shapely.get_parts(polygons_in(shape)):
            outer, *holes = (self.line(shapely.get_coordinates(r)) for r in shapely.get_rings(part))
            parts.append(shapely.make_valid(shapely.Polygon(outer, holes), method="structure"))
        return polygons_in(shapely.union_all(parts))

    def line(self, points: Floats) -> Floats:
        """Each edge is halved until it is straight both in the site's metres and in this plane."""
        while True:
            mapped = self.to_plane(points)
            middles = (points[:-1] + points[1:]) / 2
            thirds = [self.to_plane(points[:-1] + n / 3 * np.diff(points, axis=0)) for n in (1, 2)]
            chords = shapely.linestrings(np.stack([mapped[:-1], mapped[1:]], axis=1))
            bows = shapely.distance(shapely.points(thirds), chords).max(axis=0)
            curved = np.flatnonzero(bows > _EDGE_BOW_M)
            if not len(curved):
                return mapped
            points = np.insert(points, curved + 1, middles[curved], axis=0)

    def sides(self, shape: Shape) -> list[Shape]:
        """The shape, or its part on each side of the antimeridian if it lies across that."""
        cut = (math.copysign(180, self._centre[0]) - self._centre[0]) * self._metres_per_degree[0]
        return halves(shape, cut) if shape.bounds[0] < cut < shape.bounds[2] else [shape]


def halves(shape: Shape, x: float) -> list[Shape]:
    """The parts of a shape to the left and to the right of `x`."""
    left, bottom, right, top = shape.bounds
    spans = (left - 1, x), (x, right + 1)
    return [shape & shapely.box(low, bottom - 1, high, top + 1) for low, high in spans]
