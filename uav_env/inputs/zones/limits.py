"""The ways in which aviation formats give a zone's floor and ceiling."""

import math
import re
from typing import Any

from uav_env.inputs.file_report import note
from uav_env.inputs.formats.content import Json
from uav_env.inputs.words import clean_name
from uav_env.inputs.zones.heights import SURFACE, UNLIMITED, Limit, read_limit

Limits = tuple[Limit, Limit]
_HEIGHT_WORDS = re.compile(
    r"floor|ceil|lower|upper|alt|height|\d ?ft\b|feet|agl|msl", re.IGNORECASE
)
_HEIGHT_KEYS = re.compile(r"elev|vertical|^(top|bottom|m(in|ax)_?[zh]|z_?m(in|ax))")
_OPENAIP_UNITS, _OPENAIP_DATUMS = {0: "m", 1: "ft", 6: "fl"}, {0: "agl", 1: "amsl", 2: "std"}
FACILITY_MAP = (
    "this is an FAA UAS Facility Map, whose CEILING is the height up to which flights can be "
    "authorised. A cell is forbidden only above it, and you still need that authorisation"
)


def _pair(
    facts: Json, value: str, unit: str, datum: str, where: str, default_unit: str = ""
) -> Limits:
    """The keys have {} where "lower" or "upper" goes."""

    def one(end: str, absent: Limit) -> Limit:
        number, uom, reference = (facts.get(key.format(end)) for key in (value, unit, datum))
        if number is not None:
            note("heights", f"{value.format(end)!r}, in {uom or default_unit or 'no unit'}")
        return read_limit(number, uom or default_unit, reference, absent, where)

    return one("lower", SURFACE), one("upper", UNLIMITED)


def ed269_limits(facts: Json, where: str) -> Limits:
    return _pair(facts, "{}limit", "uomdimensions", "{}verticalreference", where)


def ed318_limits(facts: Json, where: str) -> Limits:
    return _pair(facts, "{}", "uom", "{}reference", where, "m")


def _openaip_limit(given: Any, absent: Limit, where: str) -> Limit:
    if not isinstance(given, dict):
        return absent if given is None else Limit(math.nan)
    unit, datum = given.get("unit"), given.get("referencedatum")
    unit = unit if isinstance(unit, str) else _OPENAIP_UNITS.get(unit)  # type: ignore[arg-type]
    return read_limit(given.get("value"), unit, _OPENAIP_DATUMS.get(datum, datum), absent, where)  # type: ignore[arg-type]


def is_facility_map(facts: Json) -> bool:
    return "ceiling" in facts and any(key.startswith("apt1_") for key in facts)


def property_limits(facts: Json, where: str) -> Limits:
    if "upper_val" in facts:  # The FAA's names.
        return _pair(facts, "{}_val", "{}_uom", "{}_code", where)
    if facts.keys() & {"lower_limit_altitude", "upper_limit_altitude"}:  # Those of Germany's dipul.
        return _pair(facts, "{}_limit_altitude", "{}_limit_unit", "{}_limit_alt_ref", where)
    if "uomdimensions" in facts:
        return ed269_limits(facts, where)
    if facts.keys() & {"upperreference", "lowerreference"} and facts.keys() & {"upper", "lower"}:
        return ed318_limits(facts, where)
    if isinstance(facts.get("upperlimit"), dict):
        floor = _openaip_limit(facts.get("lowerlimit"), SURFACE, where)
        return floor, _openaip_limit(facts["upperlimit"], UNLIMITED, where)
    if is_facility_map(facts):
        return read_limit(facts["ceiling"], facts.get("unit"), "agl", SURFACE, where), UNLIMITED
    unread = [
        clean_name(key)
        for key, value in facts.items()
        if value and (_HEIGHT_WORDS.search(f"{key} {value}") or _HEIGHT_KEYS.search(key))
    ]
    if not unread:
        return SURFACE, UNLIMITED
    unread += [key for key in ("unit", "units", "uom") if facts.get(key) and key not in unread]
    return SURFACE, Limit(math.nan, unread=", ".join(unread[:6]))
