"""Zones from ED-269, ED-318, plain GeoJSON and QGroundControl plans."""

import re
from collections.abc import Iterator
from typing import Any

from uav_env.basics.errors import InputError
from uav_env.basics.files import parse_json
from uav_env.inputs import heights
from uav_env.inputs.heights import SURFACE, UNLIMITED, Limit, metres_per, read_limit
from uav_env.inputs.map_zone import (
    HEIGHT_WORDS,
    MAX_NESTING,
    MapZone,
    Volume,
    names_of,
    positions,
    radius_of,
)
from uav_env.inputs.projection import PROJECTED

Json = dict[str, Any]
Limits = tuple[Limit, Limit]
_NAME_KEYS = ("name", "title", "identifier", "ident", "designator", "id", "global_id")
_TIME_WORDS = re.compile(r"schedule|timesofuse|hours|startdate|enddate|valid_?(from|to)")
# ETRS89 and NAD83 are within 2 m.
_WGS84 = re.compile(r"crs:?84|4326|4979|4258|4269", re.IGNORECASE)
_FEET_DOUBT = "its heights are in feet, and its radius is taken as metres, the larger reading"


def parse_map(text: str, source: object) -> Any:
    """With lower-case keys."""
    data = parse_json(
        text, source, object_pairs_hook=lambda pairs: {k.strip().lower(): v for k, v in pairs}
    )
    if isinstance(data, dict) and data.get("crs") and not _WGS84.search(str(data["crs"])):
        raise InputError(f"{source}: its crs is {data['crs']!r:.100}. {PROJECTED}")
    return data


def features_in(data: Any) -> list[Any] | None:
    if isinstance(data, list):
        return data
    for key in ("features", "uaszonelist"):
        if isinstance(data.get(key), list):
            return list(data[key])
    if "geometry" in data:
        return [data]
    return [{"geometry": data}] if "coordinates" in data or "geometries" in data else None


def json_zones(text: str, source: object) -> list[MapZone]:
    data = parse_map(text, source)
    is_plan = isinstance(data, dict) and "geofence" in data
    items = [data] if is_plan else features_in(data)
    if items is None:
        if str(data.get("filetype")).lower() == "plan":
            return []
        raise InputError(f"{source}: not ED-269, ED-318, GeoJSON or a QGroundControl plan.")
    zones: list[MapZone] = []
    for number, item in enumerate(items, 1):
        try:
            zones += _fences(item["geofence"], source) if is_plan else [_zone(item, number, source)]
        except (AttributeError, TypeError, KeyError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else "it is malformed"
            raise InputError(
                f"{source}: {'geoFence' if is_plan else f'zone {number}'}: {cause}."
            ) from None
    return zones


def _zone(item: Json, number: int, source: object) -> MapZone:
    facts = item | (item.get("properties") or {})
    zone = MapZone(names_of(*(facts.get(key) for key in _NAME_KEYS), f"zone {number}"))
    where = f"{source}: zone {zone.names[0]!r}"
    restriction = facts.get("restriction") or facts.get("type")
    zone.restricts = str(restriction).strip().upper() != "NO_RESTRICTION"
    zone.keep_in = facts.get("keep_in") is True
    if _is_scheduled(facts):
        zone.doubts.append(heights.SCHEDULE)
    geometry = item["geometry"]
    if isinstance(geometry, dict) and "horizontalprojection" in geometry:
        geometry = [geometry]
    if isinstance(geometry, list):  # ED-269
        for volume in geometry:
            shape = volume["horizontalprojection"]
            zone.volumes += _volumes(shape, {}, _ed269_limits(volume, where), where, 0)
            if "radius" in shape and metres_per(volume.get("uomdimensions"), where) < 1:
                zone.doubts.append(_FEET_DOUBT)
    elif geometry:
        zone.volumes += _volumes(geometry, facts, _property_limits(facts, where), where, 0)
    return zone


def _is_scheduled(facts: Json) -> bool:
    periods = facts.get("applicability") or facts.get("limitedapplicability") or []
    for period in periods if isinstance(periods, list) else [periods]:
        if not isinstance(period, dict) or str(period.get("permanent")).upper() not in (
            "YES",
            "TRUE",
        ):
            return True
    times = (value for key, value in facts.items() if _TIME_WORDS.search(key))
    return any(value and str(value).upper() not in ("CONTINUOUS", "H24") for value in times)


def _pair(
    facts: Json, value: str, unit: str, datum: str, where: str, default_unit: str = ""
) -> Limits:
    """The keys have {} where "lower" or "upper" goes."""

    def one(end: str, absent: Limit) -> Limit:
        number, uom, reference = (facts.get(key.format(end)) for key in (value, unit, datum))
        return read_limit(number, uom or default_unit, reference, absent, where)

    return one("lower", SURFACE), one("upper", UNLIMITED)


def _ed269_limits(facts: Json, where: str) -> Limits:
    return _pair(facts, "{}limit", "uomdimensions", "{}verticalreference", where)


def _property_limits(facts: Json, where: str) -> Limits:
    if "upper_val" in facts:  # The FAA's names.
        return _pair(facts, "{}_val", "{}_uom", "{}_code", where)
    if "uomdimensions" in facts:
        return _ed269_limits(facts, where)
    texts = [
        f"{key} {value}"
        for key, value in facts.items()
        if key not in ("geometry", "properties") and value
    ]
    return SURFACE, Limit(float("nan")) if any(map(HEIGHT_WORDS.search, texts)) else UNLIMITED


def _volumes(shape: Json, facts: Json, limits: Limits, where: str, depth: int) -> Iterator[Volume]:
    if depth > MAX_NESTING:
        raise InputError(f"{where}: nested deeper than the limit of {MAX_NESTING}.")
    if layer := shape.get("layer"):  # ED-318
        limits = _pair(layer, "{}", "uom", "{}reference", where, "m")
    kind, given = str(shape["type"]).strip().lower(), shape.get("coordinates")
    members = (given or []) if kind.startswith("multi") else [given]
    kind = kind.removeprefix("multi")
    if kind == "geometrycollection":
        for member in shape["geometries"]:
            yield from _volumes(member, facts, limits, where, depth + 1)
    elif kind == "polygon":
        for rings in filter(None, members):
            yield Volume([positions(ring, where) for ring in rings], None, *limits)
    elif kind in ("point", "circle"):
        holders = shape.get("extent") or {}, shape, facts
        radii = [
            each[key]
            for each in holders
            for key in ("radius", "radius_m")
            if each.get(key) is not None
        ]
        if radii or kind == "circle":
            radius = radius_of(radii[0] if radii else None, where)
            radius *= metres_per(
                facts.get("radius_unit") or facts.get("radius_units") or "m", where
            )
            for centre in [shape["center"]] if "center" in shape else members:
                yield Volume([positions([centre], where)], radius, *limits)
    elif kind == "linestring":
        for line in (positions(member, where) for member in filter(None, members)):
            if len(line) > 3 and (line[0] == line[-1]).all():
                yield Volume([line], None, *limits)
    else:
        raise InputError(f"{where}: unknown geometry type {shape['type']!r:.30}.")


def _fences(fence: Json, source: object) -> Iterator[MapZone]:
    old = [{"polygon": fence["polygon"], "inclusion": True}] if fence.get("polygon") else []
    for kind, items in (
        ("polygon", fence.get("polygons") or old),
        ("circle", fence.get("circles")),
    ):
        for number, item in enumerate(items or [], 1):
            where = f"{source}: {kind} {number}"
            if not isinstance(item["inclusion"], bool):
                raise InputError(f"{where}: inclusion must be true or false.")
            if kind == "polygon":
                volume = Volume([positions(item[kind], where, lat_first=True)])
            else:
                centre = positions([item[kind]["center"]], where, lat_first=True)
                volume = Volume([centre], radius_of(item[kind]["radius"], where))
            yield MapZone([f"{kind} {number}"], [volume], keep_in=item["inclusion"])
