"""Geometry that the package doesn't share."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
import shapely

import uav_env
from uav_env.basics.jit import Floats


def deepest_cut_m(scenario: uav_env.Scenario, path: Floats) -> float:
    """Positive if the path enters a zone or its margin."""
    line, cuts = shapely.LineString(path), [-np.inf]
    for zone in scenario.zones:
        margin = zone.margin_m or 0.0
        if zone.center and zone.keep_in:
            cuts.append(np.linalg.norm(path - zone.center, axis=1).max() + margin - zone.radius_m)
        elif zone.center:
            cuts.append(zone.radius_m + margin - line.distance(shapely.Point(zone.center)))
        else:
            shape = shapely.Polygon(zone.polygon, zone.holes)
            shape = line.envelope.buffer(1e3) - shape if zone.keep_in else shape
            cuts.append(max(margin - line.distance(shape), (line & shape).length or -np.inf))
    return max(cuts)


def meets_prism(user, uav, altitude, triangle, height):
    """Clips the link against the five faces of a triangular prism, in exact fractions."""
    a, b = (*user, 0), (*uav, altitude)
    faces = [(height - a[2], height - b[2])]
    for (x, y), (nx, ny) in pairwise(triangle):
        faces.append(tuple((nx - x) * (p[1] - y) - (ny - y) * (p[0] - x) for p in (a, b)))
    first, last = Fraction(0), Fraction(1)
    for at_user, at_uav in faces:
        if at_user < 0 and at_uav < 0:
            return False
        if at_user < 0:
            first = max(first, Fraction(at_user, at_user - at_uav))
        elif at_uav < 0:
            last = min(last, Fraction(at_user, at_user - at_uav))
    return first <= last
