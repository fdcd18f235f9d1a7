"""How near a flown track came to each zone, or how deep it went in."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from uav_env.airspace.forbidden import Airspace
from uav_env.airspace.shapes import Shape
from uav_env.airspace.zones import Zone
from uav_env.basics.jit import Floats

_MM_PER_M = 1000


class Clearance(NamedTuple):
    """The least distances to one zone, which are negative on its forbidden side."""

    name: str
    keep_in: bool
    to_zone_m: float
    to_margin_m: float


def clearances(tracks: Sequence[Floats], airspace: Airspace) -> tuple[Clearance, ...]:
    """Of `tracks`, each (P, 2) in metres and joined by straight lines, the nearest margin first."""
    # The index of GEOS crashes on a line with no length, so each begins a nanometre aside.
    parts = [shapely.linestrings(np.vstack([track[0] + 1e-9, track])) for track in tracks]
    lines = shapely.remove_repeated_points(shapely.multilinestrings(parts))
    shapely.prepare(lines)  # One index of the legs serves all the zones.
    found = []
    for index, zone in enumerate(airspace.zones):
        to_zone_m = _signed_distance_m(lines, zone)
        to_margin_m = to_zone_m - airspace.margins[index]
        name = zone.name or f"zone {index + 1}"
        found.append(Clearance(name, zone.keep_in, to_zone_m, to_margin_m))
    return tuple(sorted(found, key=lambda each: each.to_margin_m))


def _signed_distance_m(lines: Shape, zone: Zone) -> float:
    if zone.center and zone.radius_m and not zone.keep_in:
        to_centre_m = shapely.shortest_line(lines, shapely.Point(zone.center)).length
        return float(to_centre_m - zone.radius_m)
    forbidden = zone.outline
    if zone.keep_in:  # The frame is so wide that its outer edge is never the nearest.
        both = shapely.union(lines.envelope, forbidden.envelope).envelope
        forbidden = both.buffer(both.length) - forbidden
    if not lines.intersects(forbidden):
        return float(shapely.shortest_line(lines, forbidden).length)

    def is_clear(depth_mm: int) -> bool:
        return not lines.intersects(forbidden.buffer(-depth_mm / _MM_PER_M, quad_segs=64))

    # The deepest point may lie between two rows, so the zone is shrunk until it lets the track by.
    depths_mm = range(1, int(forbidden.envelope.length * _MM_PER_M))
    return -bisect_left(depths_mm, True, key=is_clear) / _MM_PER_M
