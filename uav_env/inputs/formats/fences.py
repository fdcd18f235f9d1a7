"""Fences as ground stations save them: QGroundControl plans, and Mission Planner's text files."""

from collections.abc import Iterator
from typing import Any

from uav_env.basics.errors import InputError
from uav_env.inputs.formats.content import Json, Layer, feature

_INSIDE_POLYGON, _OUTSIDE_POLYGON, _INSIDE_CIRCLE, _OUTSIDE_CIRCLE = range(5001, 5005)  # MAVLink


def _polygon(number: int, lat_lon: Any, keep_in: bool) -> Json:
    ring = [[point[1], point[0]] for point in lat_lon]
    shape = {"type": "Polygon", "coordinates": [ring]}
    return feature(shape, name=f"polygon {number}", keep_in=keep_in)


def _circle(number: int, lat_lon: Any, radius: Any, keep_in: bool) -> Json:
    shape = {"type": "Circle", "coordinates": [lat_lon[1], lat_lon[0]]}
    return feature(shape, name=f"circle {number}", keep_in=keep_in, radius_m=radius)


def plan_fences(plan: Json, source: str) -> Layer:
    try:
        return Layer(source, list(_plan_features(plan.get("geofence", {}), source)))
    except (AttributeError, TypeError, LookupError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else "it is malformed"
        raise InputError(f"{source}: geoFence: {cause}.") from None


def _plan_features(fence: Json, source: str) -> Iterator[Json]:
    old = [{"polygon": fence["polygon"], "inclusion": True}] if fence.get("polygon") else []
    kinds = {"polygon": fence.get("polygons") or old, "circle": fence.get("circles") or []}
    for kind, items in kinds.items():
        for number, item in enumerate(items, 1):
            keep_in, shape = item["inclusion"], item[kind]
            if not isinstance(keep_in, bool):
                raise InputError(f"{source}: {kind} {number}: inclusion must be true or false.")
            if kind == "polygon":
                yield _polygon(number, shape, keep_in)
            else:
                yield _circle(number, shape["center"], shape["radius"], keep_in)


def _numbers(text: str, source: str, width: int, skip: int) -> list[list[float]]:
    rows = []
    for line, words in enumerate(text.lstrip().split("\n")[skip:], skip + 1):
        if not words.strip() or words.startswith("#"):
            continue
        try:
            # A comma separates numbers only where nothing else does.
            cells = words.split() if len(words.split()) == width else words.split(",")
            rows.append([float(cell.rstrip(",").replace(",", ".")) for cell in cells])
        except ValueError:
            rows.append([])
        if len(rows[-1]) != width:
            raise InputError(f"{source}: line {line} must be {width} numbers (got {words!r:.60}).")
    return rows


def waypoint_fences(text: str, source: str) -> Layer:
    """A polygon is a run of items that each give its number of vertices."""
    polygons: list[Json] = []
    circles: list[Json] = []
    ring: list[tuple[float, ...]] = []
    for _, _, _, command, size, _, _, _, lat, lon, _, _ in _numbers(text, source, 12, skip=1):
        if command in (_INSIDE_CIRCLE, _OUTSIDE_CIRCLE):
            circles.append(_circle(len(circles) + 1, (lat, lon), size, command == _INSIDE_CIRCLE))
        elif command in (_INSIDE_POLYGON, _OUTSIDE_POLYGON):
            ring.append((lat, lon, command, size))
            if len(ring) == size and all(vertex[2:] == (command, size) for vertex in ring):
                polygons.append(_polygon(len(polygons) + 1, ring, command == _INSIDE_POLYGON))
                ring = []
    if ring:
        raise InputError(
            f"{source}: polygon {len(polygons) + 1} hasn't the vertices that it states."
        )
    if not polygons + circles:
        raise InputError(f"{source}: this is a mission with no fence. Save the fence as a file.")
    return Layer(source, polygons + circles)


def fen_fence(text: str, source: str) -> Layer:
    """Lines of latitude and longitude. The first is the return point, and no corner."""
    if len(rows := _numbers(text, source, 2, skip=0)) < 4:
        raise InputError(f"{source}: a fence needs a return point and at least three corners.")
    return Layer(source, [_polygon(1, rows[1:], True)])
