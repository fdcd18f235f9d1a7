"""The buildings of a map file that matter to a flight, with an account of them all."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from uav_env.basics.errors import InputError, counted
from uav_env.basics.jit import Floats
from uav_env.inputs.building_heights import LEVEL_M, height_of, tags_of
from uav_env.inputs.formats.content import MAX_NESTING, Json, Layer
from uav_env.inputs.formats.opening import open_file
from uav_env.inputs.projection import Projection, check_degrees
from uav_env.inputs.zones.features import layer_of
from uav_env.inputs.zones.map_zone import names_of
from uav_env.problem.buildings import Building, check_amount
from uav_env.problem.flight_spec import FlightSpec
from uav_env.problem.site import Site

_NAMED = 5
_NAME_KEYS = ("name", "id", "@id", "osm_id", "osm_way_id")
_GIVEN, _LEVELS = "given", f"estimated at {LEVEL_M:g} m a level"


class _Footprint(NamedTuple):
    number: int  # Of its feature.
    rings: list[Any]


def read_buildings(
    path: Path, site: Site, flight: FlightSpec, reach_m: float
) -> tuple[list[Building], list[str]]:
    """Those within `reach_m` of the start, and lines that report on the file."""
    projection = Projection(site.origin)
    layers = (
        c if isinstance(c, Layer) else layer_of(c, projection.origin) for c in open_file(path)
    )
    features = [item for layer in layers for item in layer.features]
    footprints = list(_footprints(features, path))
    near = _in_reach(footprints, projection, flight, reach_m, path)
    left_out = Counter({"with no area": len(features) - len({f.number for f in footprints})})
    left_out["out of reach"] = len(features) - left_out.total() - len(near)
    buildings, heights, notes = [], Counter[str](), defaultdict[str, list[str]](list)
    for number, polygons in near.items():
        item = features[number - 1]
        tags = tags_of(item)
        name = names_of(*map(tags.get, _NAME_KEYS), item.get("id"), f"building {number}")[0]
        height_m, from_levels, unread = height_of(tags)
        if height_m == 0 or str(tags.get("building")).lower() == "no":
            left_out["marked as no building, or with no levels"] += 1
            continue
        way = _LEVELS if from_levels else _GIVEN
        if math.isnan(height_m):
            if site.building_height_m is None:
                raise InputError(
                    f"{path}: {name!r} has no height or levels"
                    + f" that can be read ({', '.join(unread)})" * bool(unread)
                    + ". Give it a height, or set site.building_height_m for all such buildings."
                )
            height_m, way = site.building_height_m, f"guessed as {site.building_height_m:g} m"
        heights[way] += 1
        notes["not read as a height"] += [f"{each} of {name!r}" for each in unread]
        if tags.keys() & {"min_height", "building:min_level"}:
            notes["taken as solid from the ground, though raised"].append(repr(name))
        values: Json = {"height_m": height_m, "name": name, "source": path.name}
        # The corners were checked all at once, which is far quicker than one by one.
        buildings += [
            Building.model_construct(polygon=outer, holes=tuple(holes), **values)
            for outer, *holes in polygons
        ]
    return buildings, _report(path.name, len(features), +left_out, heights, notes)


def _footprints(features: list[Any], path: Path) -> Iterator[_Footprint]:
    for number, item in enumerate(features, 1):
        try:
            for rings in _polygons(item["geometry"], 0):
                if rings and len(rings[0]) >= 3:
                    yield _Footprint(number, [ring for ring in rings if len(ring) >= 3])
        except (AttributeError, TypeError, LookupError):
            raise InputError(f"{path}: building {number}: its geometry is malformed.") from None


def _polygons(shape: Json | None, depth: int) -> list[Any]:
    if not shape:
        return []
    if depth > MAX_NESTING:
        raise TypeError
    kind, given = shape["type"].strip().lower(), shape.get("coordinates")
    if kind == "geometrycollection":
        return [rings for each in shape["geometries"] for rings in _polygons(each, depth + 1)]
    members = (given or []) if kind.startswith("multi") else [given]
    if kind.endswith("linestring"):  # A closed line is an outline.
        return [[line] for line in members if line and list(line[0]) == list(line[-1])]
    return members if kind.endswith("polygon") else []


def _in_reach(
    footprints: list[_Footprint],
    projection: Projection,
    flight: FlightSpec,
    reach_m: float,
    path: Path,
) -> dict[int, list[list[Any]]]:
    """For each feature that is near, its polygons in metres, as rings that aren't closed."""
    rings = [ring for each in footprints for ring in each.rings]
    try:
        degrees = np.array([(row[0], row[1]) for ring in rings for row in ring], float)
    except (TypeError, ValueError, LookupError, OverflowError):
        raise InputError(f"{path}: some coordinates are not a list of positions.") from None
    if not rings:
        return {}
    check_degrees(degrees := degrees.reshape(-1, 2), str(path))
    first_corners = np.cumsum([0, *map(len, rings)])
    first_rings = np.cumsum([0, *(len(each.rings) for each in footprints)])
    starts, sizes = first_corners[first_rings[:-1]], np.diff(first_corners[first_rings])
    low, high = np.minimum.reduceat(degrees, starts), np.maximum.reduceat(degrees, starts)

    def distances(middles: Floats) -> Floats:
        """At most those of the footprints. A degree is under 112 km."""
        away = np.linalg.norm(projection.to_metres(middles) - flight.start, axis=1)
        return away - 56_000 * np.linalg.norm(high - low, axis=1)

    middles = (low + high) / 2
    is_near = distances(middles) <= min(reach_m, 5e6)
    if not is_near.any() and (distances(middles[:, ::-1]) <= min(reach_m, 1e5)).any():
        raise InputError(
            f"{path}: its buildings would be here if latitude and longitude were swapped."
        )
    try:
        check_amount(int(is_near.sum()), int(sizes[is_near].sum()))
    except ValueError as error:
        raise InputError(f"{path}: in reach of this flight are {error}.") from None
    corners = map(tuple, projection.to_metres(degrees[np.repeat(is_near, sizes)]).tolist())
    near = defaultdict(list)
    for at in np.flatnonzero(is_near):
        closed = [tuple(next(corners) for _ in ring) for ring in footprints[at].rings]
        opened = [ring[:-1] if ring[0] == ring[-1] and len(ring) > 3 else ring for ring in closed]
        near[footprints[at].number].append(opened)
    return near


def _report(
    file: str, read: int, left_out: Counter[str], heights: Counter[str], notes: dict[str, list[str]]
) -> list[str]:
    def listed(counts: Counter[str]) -> str:
        return ", ".join(f"{count:,} {words}" for words, count in counts.most_common())

    line = f"{file}: {counted(read, 'building')} read, {heights.total():,} kept"
    line += f", {left_out.total():,} left out ({listed(left_out)})" * bool(left_out)
    lines = [line + f". Heights: {listed(heights)}" * bool(heights) + "."]
    for note, items in notes.items():
        more = f" and {len(items) - _NAMED:,} more" * (len(items) > _NAMED)
        lines += [f"warning: {file}: {note}: {', '.join(items[:_NAMED])}{more}."] * bool(items)
    return lines
