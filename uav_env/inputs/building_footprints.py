"""The footprints of a layer's features that are in a flight's reach, in metres."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import shapely

from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats
from uav_env.inputs.building_heights import BASE, TOP, tags_of
from uav_env.inputs.formats.content import MAX_NESTING, NUMBER, Json, Layer
from uav_env.inputs.formats.query import Reach, check_in_reach
from uav_env.inputs.projection import check_degrees
from uav_env.inputs.zones.map_zone import names_of

NAME_KEYS = ("name", "id", "@id", "osm_id", "osm_way_id")
_KINDS = ("point", "circle", "linestring", "polygon", "geometrycollection")


class Footprint(NamedTuple):
    """One feature. Each of its polygons is a list of rings that aren't closed."""

    name: str
    tags: Json
    polygons: list[list[Any]]


class _Polygon(NamedTuple):
    at: int  # Its feature's place in the layer.
    rings: list[Any]


def footprints_in(layer: Layer, reach: Reach) -> tuple[list[Footprint], int]:
    """Those in reach, and how many features have no area."""
    polygons, found = list(_polygons_of(layer)), []
    for at, near in (in_reach := _in_reach(polygons, reach, layer.source)).items():
        tags = tags_of(item := layer.features[at]) | _corner_heights(item["geometry"])
        if "building" in (item.get("properties") or ()):
            tags.setdefault("building", "")  # An empty tag says that this is some other area.
        unnamed = f"building {item.get(NUMBER, at + 1)}"
        name = names_of(*map(tags.get, NAME_KEYS), item.get("id"), unnamed)[0]
        if near:
            found.append(Footprint(name, tags, near))
    without_polygons = len(layer.features) - len({each.at for each in polygons})
    return found, without_polygons + sum(not near for near in in_reach.values())


def _corner_heights(shape: Json) -> Json:
    corners = (corner for rings in _polygons(shape, 0) for ring in rings for corner in ring)
    with suppress(TypeError, ValueError):
        if any(heights := [float(corner[2]) for corner in corners if len(corner) > 2]):
            return {TOP: max(heights), BASE: min(heights)}
    return {}


def _polygons_of(layer: Layer) -> Iterator[_Polygon]:
    for at, item in enumerate(layer.features):
        try:
            for rings in _polygons(item["geometry"], 0):
                if rings and len(rings[0]) >= 3:
                    yield _Polygon(at, [ring for ring in rings if len(ring) >= 3])
        except (AttributeError, TypeError, LookupError):
            raise InputError(
                f"{layer.source}: building {at + 1}: its geometry is malformed or unknown."
            ) from None


def _polygons(shape: Json | None, depth: int) -> list[Any]:
    if not shape:
        return []
    kind, given = shape["type"].strip().lower(), shape.get("coordinates")
    if depth > MAX_NESTING or not kind.endswith(_KINDS):
        raise TypeError
    if kind == "geometrycollection":
        return [rings for each in shape["geometries"] for rings in _polygons(each, depth + 1)]
    members = (given or []) if kind.startswith("multi") else [given]
    if kind.endswith("linestring"):  # A closed line is an outline.
        return [[line] for line in members if line and list(line[0]) == list(line[-1])]
    return members if kind.endswith("polygon") else []


def _in_reach(footprints: list[_Polygon], reach: Reach, path: str) -> dict[int, list[list[Any]]]:
    """For each feature that is near, its polygons in metres, as rings that aren't closed."""
    projection, start, reach_m = reach
    rings = [ring for each in footprints for ring in each.rings]
    try:
        degrees = np.array([(row[0], row[1]) for ring in rings for row in ring], float)
    except (TypeError, ValueError, LookupError, OverflowError):
        raise InputError(f"{path}: some coordinates are not a list of positions.") from None
    if not rings:
        return {}
    check_degrees(degrees := degrees.reshape(-1, 2), path)
    first_corners = np.cumsum([0, *map(len, rings)])
    first_rings = np.cumsum([0, *(len(each.rings) for each in footprints)])
    starts, sizes = first_corners[first_rings[:-1]], np.diff(first_corners[first_rings])
    low, high = np.minimum.reduceat(degrees, starts), np.maximum.reduceat(degrees, starts)

    def distances(middles: Floats) -> Floats:
        """At most those of the footprints. A degree is under 112 km."""
        away = np.linalg.norm(projection.to_metres(middles) - start, axis=1)
        return away - 56_000 * np.linalg.norm(high - low, axis=1)

    middles = (low + high) / 2
    is_near = distances(middles) <= min(reach_m, 5e6)
    if not is_near.any() and (distances(middles[:, ::-1]) <= min(reach_m, 1e5)).any():
        raise InputError(
            f"{path}: its buildings would be here if latitude and longitude were swapped."
        )
    check_in_reach(int(is_near.sum()), int(sizes[is_near].sum()), path)
    corners = map(tuple, projection.to_metres(degrees[np.repeat(is_near, sizes)]).tolist())
    near = defaultdict[int, list[list[Any]]](list)
    for at in np.flatnonzero(is_near):
        closed = [tuple(next(corners) for _ in ring) for ring in footprints[at].rings]
        opened = [ring[:-1] if ring[0] == ring[-1] and len(ring) > 3 else ring for ring in closed]
        # The wall of a solid, or what is left of a clipped outline, may enclose nothing.
        is_flat = len(set(opened[0])) < 4
        own = near[footprints[at].at]
        own += [] if is_flat and shapely.Polygon(opened[0]).area < 1e-3 else [opened]
    return near
