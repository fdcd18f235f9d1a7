"""Fences as ground stations save them: QGroundControl plans, and Mission Planner's text files."""

import re
from collections.abc import Sequence

from uav_env.inputs.account import Account, note
from uav_env.inputs.formats.content import Json, Layer, feature

_INSIDE_POLYGON, _OUTSIDE_POLYGON, _INSIDE_CIRCLE, _OUTSIDE_CIRCLE = range(5001, 5005)  # MAVLink


def _polygon(number: int, lat_lon: Sequence[Sequence[float]], keep_in: bool | None) -> Json:
    ring = [[point[1], point[0]] for point in lat_lon]
    return feature("Polygon", [ring], name=f"polygon {number}", keep_in=keep_in)


def _circle(number: int, lat_lon: Sequence[float], radius: float, keep_in: bool) -> Json:
    centre = [lat_lon[1], lat_lon[0]]
    return feature("Circle", centre, name=f"circle {number}", keep_in=keep_in, radius_m=radius)


def plan_fences(plan: Json, account: Account) -> Layer:
    note("format", "a QGroundControl plan")
    try:
        fence = plan.get("geofence", {})
        old = [{"polygon": fence["polygon"], "inclusion": True}] if fence.get("polygon") else []
        polygons = enumerate((fence.get("polygons") or []) + old, 1)
        features = [_polygon(n, each["polygon"], each["inclusion"]) for n, each in polygons]
        for n, each in enumerate(fence.get("circles") or [], 1):
            circle = each["circle"]
            features.append(_circle(n, circle["center"], circle["radius"], each["inclusion"]))
    except (AttributeError, TypeError, LookupError) as error:
        account.stop(f"its geoFence is malformed, or lacks a key: {error}.")
    return Layer(features)


def text_fences(text: str, suffix: str, account: Account) -> Layer | None:
    """A mission's fence items, or a list of latitudes and longitudes. It is None for other text."""
    is_mission = text.lstrip().startswith("QGC WPL")
    if not (is_mission or suffix == ".fen" or re.match(r"\s*(#.*\s+)?(-?\d+\.\d+\s+){6}", text)):
        return None
    note("format", "a Mission Planner or MAVProxy fence")
    if is_mission:
        return _fence_items(_numbers(text, 12, account), account)
    # A fence begins with its return point. A drawn polygon has none, and no role.
    rows = _numbers(text, 2, account)
    if len(rows) > 3 and rows[0] == rows[-1] and rows[0] != rows[1]:
        return Layer([_polygon(1, rows, None)])
    if len(rows) < 5 or rows[1] != rows[-1]:
        account.incomplete("it ends early, as the corners after its return point aren't a ring")
    return Layer([_polygon(1, rows[1:], True)])


def _numbers(text: str, width: int, account: Account) -> list[list[float]]:
    rows = []
    for line, words in enumerate(text.lstrip().split("\n"), 1):
        if not words.strip() or words.startswith(("#", "QGC")):
            continue
        try:
            # A comma separates numbers only where nothing else does.
            cells = words.split() if len(words.split()) == width else words.split(",")
            rows.append([float(cell.rstrip(",").replace(",", ".")) for cell in cells])
        except ValueError:
            rows.append([])
        if len(rows[-1]) != width:
            account.stop(f"line {line} must be {width} numbers (got {words!r:.60}).")
    return rows


def _fence_items(items: list[list[float]], account: Account) -> Layer:
    """A polygon is a run of items that each give its number of vertices."""
    polygons: list[Json] = []
    circles: list[Json] = []
    ring: list[tuple[float, ...]] = []
    for _, _, _, command, size, _, _, _, lat, lon, _, _ in items:
        if command in (_INSIDE_CIRCLE, _OUTSIDE_CIRCLE):
            circles.append(_circle(len(circles) + 1, (lat, lon), size, command == _INSIDE_CIRCLE))
        elif command in (_INSIDE_POLYGON, _OUTSIDE_POLYGON):
            ring.append((lat, lon, command, size))
            if len(ring) == size and all(vertex[2:] == (command, size) for vertex in ring):
                polygons.append(_polygon(len(polygons) + 1, ring, command == _INSIDE_POLYGON))
                ring = []
    if ring:
        account.stop(f"polygon {len(polygons) + 1} hasn't the vertices that it states.")
    if not polygons + circles:
        account.stop("this is a mission with no fence. Save the fence as a file.")
    return Layer(polygons + circles)
