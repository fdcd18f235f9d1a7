"""Restatements of ArduPilot's and PX4's own arithmetic."""

from itertools import pairwise

import numpy as np
import pyproj
import shapely

METRES_PER_UNIT = 0.011131884502145034  # ArduPilot's length of 1e-7 degrees.


def units(places):
    """MAVLink carries whole multiples of 1e-7 degrees."""
    return np.trunc(np.array(places) * 1e7)


def ardupilot_offsets(origin, places):
    """Metres north and east, as in Location::get_distance_NE."""
    (lat0, lon0), (lat, lon) = units(origin), units(places).T
    east = (lon - lon0 + 18e8) % 36e8 - 18e8
    scale = np.maximum(np.cos(np.radians((lat + lat0) / 2e7)), 0.01)
    return METRES_PER_UNIT * np.column_stack([lat - lat0, east * scale])


def ardupilot_places(origin, offsets):
    lat = origin[0] + offsets[:, 0] / METRES_PER_UNIT / 1e7
    east = offsets[:, 1] / METRES_PER_UNIT / 1e7 / np.cos(np.radians((lat + origin[0]) / 2))
    return np.column_stack([lat, (origin[1] + east + 180) % 360 - 180])


def px4_map(origin):
    return pyproj.Proj(proj="aeqd", lat_0=origin[0], lon_0=origin[1], R=6_371_000)


def px4_offsets(origin, places):
    """PX4 works in single precision, in an azimuthal equidistant map of a sphere."""
    lat, lon = units(places).T / 1e7
    return np.column_stack(px4_map(origin)(lon, lat)).astype(np.float32)


def px4_places(origin, offsets):
    return np.column_stack(px4_map(origin)(*offsets.T, inverse=True)[::-1])


def breaches(autopilot, plan, places):
    """Every fence must be kept. Both autopilots test polygons on plain, unwrapped degrees."""
    found, home = np.zeros(len(places), bool), plan["mission"]["plannedHomePosition"][:2]
    for fence in plan["geoFence"]["polygons"]:
        assert (np.abs(fence["polygon"]) <= (90, 180)).all()
        inside = shapely.contains_xy(shapely.Polygon(units(fence["polygon"])), *units(places).T)
        found |= inside != fence["inclusion"]
    for fence in plan["geoFence"]["circles"]:
        centre, radius = fence["circle"]["center"], fence["circle"]["radius"]
        if autopilot == "px4":
            offsets = px4_offsets(home, places) - px4_offsets(home, [centre])
        else:
            offsets = ardupilot_offsets(centre, places)
        found |= (np.hypot(*offsets.T) < radius) != fence["inclusion"]
    return found


def flown(autopilot, plan, error_m):
    """Places along the legs, which each autopilot draws straight in its own map, and round them."""
    there, back = (
        (px4_offsets, px4_places) if autopilot == "px4" else (ardupilot_offsets, ardupilot_places)
    )
    home, items = plan["mission"]["plannedHomePosition"][:2], plan["mission"]["items"]
    corners = there(home, [item["params"][4:6] for item in items if item["command"] == 16])
    path = np.vstack([np.linspace(a, b, 200) for a, b in pairwise(corners.astype(float))])
    turns = np.arange(8) * np.pi / 4
    errors = error_m * np.column_stack([np.cos(turns), np.sin(turns)])
    return back(home, (path[:, None] + errors).reshape(-1, 2))


def px4_distance_m(a, b):
    return pyproj.Geod(a=6_371_000, b=6_371_000).inv(a[1], a[0], b[1], b[0])[2]
