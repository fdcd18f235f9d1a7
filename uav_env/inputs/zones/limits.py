"""A zone's floor and ceiling, and whether a flight is surely clear of them.

A limit counts only where its number, its unit and its datum are all stated, in its key, beside it
or in its value. Otherwise the zone applies.
"""

import math
import re
from typing import NamedTuple

from uav_env.inputs.account import Account, note
from uav_env.inputs.formats.content import Json
from uav_env.inputs.words import METRES, clean_name, spaced, squashed

FREE_TEXT = "its height limits are free text, or lack a unit or a reference"
FACILITY_MAP = (
    "this is an FAA UAS Facility Map, whose CEILING is the height up to which flights can be "
    "authorised. A cell is forbidden only above it, and you still need that authorisation"
)
_METRES_PER = METRES | {"fl": 30.48}
_GROUND = ("agl", "sfc", "gnd", "asfc", "surface", "ground")
_UNLIMITED = ("unl", "unltd", "unlim", "unlimited")
# For each datum measured from the sea: how far it can be from mean sea level.
_DOUBT_M = {"amsl": 0.0, "msl": 0.0, "wgs84": 110.0, "std": 600.0}
_OPENAIP = {"unit": {"0": "m", "1": "ft", "6": "fl"}}
_OPENAIP["referencedatum"] = {"0": "agl", "1": "amsl", "2": "std"}
_KEY = re.compile(
    r"(?P<end>lower|upper|floor|ceiling)(?:limit|vertical|altitude|alt|height|value|val)*"
    r"(?:(?P<beside>units?|uom|reference|ref|code|datum)|(?P<unit>m|ft)?(?P<datum>agl|a?msl)?)"
)
_HEIGHT_WORDS = re.compile(r"(?i)floor|ceil|lower|upper|alt|height|\d ?ft\b|feet|agl|msl")
_HEIGHT_KEYS = re.compile(r"elev|vertical|^(top|bottom|m(in|ax)_?[zh]|z_?m(in|ax))")
_SHARED_UNIT = re.compile(r"(vertical|altitude|height)?(units?|uom)(dimensions|distver)?")


class Limit(NamedTuple):
    metres: float  # NaN if it can't be read.
    datum: str = "agl"
    unread: str = ""  # The keys that may hold it, if it can't be read.

    def above_ground(self, ground_amsl_m: float | None) -> tuple[float, float, str]:
        """The least and most that it may be, and why those differ."""
        if self.datum in _GROUND and not math.isnan(self.metres):
            return self.metres, self.metres, ""
        if self.datum not in _DOUBT_M or math.isnan(self.metres):
            return -math.inf, math.inf, f"{FREE_TEXT} ({self.unread})" if self.unread else FREE_TEXT
        if ground_amsl_m is None:
            why = "a limit is above sea level (AMSL), and the site has no ground_amsl_m"
            return -math.inf, math.inf, why
        height = self.metres - ground_amsl_m
        doubt = _DOUBT_M[self.datum]
        return height - doubt, height + doubt, "a limit is on the ellipsoid or a flight level"


SURFACE = Limit(-math.inf)
UNLIMITED = Limit(math.inf)
Limits = tuple[Limit, Limit]


def is_facility_map(facts: Json) -> bool:
    return "ceiling" in facts and any(key.startswith("apt1_") for key in facts)


def limits_of(facts: Json, own: Json, account: Account) -> Limits:
    """The limits that a geometry states itself, as `own`, come before its feature's."""
    if is_facility_map(facts):
        return _limit(facts["ceiling"], [facts.get("unit"), "agl"], SURFACE), UNLIMITED
    for given in (own.get("layer"), own, facts):
        if isinstance(given, dict) and (limits := _stated(given, account, given is facts)):
            return limits
    unread = [
        clean_name(key)
        for key, value in facts.items()
        if value and (_HEIGHT_WORDS.search(f"{key} {value}") or _HEIGHT_KEYS.search(key))
    ]
    if not unread:
        return SURFACE, UNLIMITED
    unread += [key for key in ("unit", "units", "uom") if facts.get(key) and key not in unread]
    return SURFACE, Limit(math.nan, unread=", ".join(unread[:6]))


def _stated(facts: Json, account: Account, takes_keys: bool) -> Limits | None:
    keys: dict[str, list[str]] = {"floor": [], "ceiling": []}
    words: dict[str, list[object]] = {"floor": [], "ceiling": []}
    for key, value in facts.items():
        if (parts := _KEY.fullmatch(squashed(key))) and value is not None:
            end = "floor" if parts["end"] in ("lower", "floor") else "ceiling"
            if parts["beside"]:
                words[end].append(value)
            else:
                keys[end].append(key)
                words[end] += [parts["unit"], parts["datum"]]
    # Alone, a floor may be a storey, and a ceiling the height that a UAV may not pass.
    if not all(keys.values()):
        keys = {end: [key for key in keys[end] if end not in key] for end in keys}
    chosen = keys.keys() & account.keys.columns.keys() if takes_keys else set()
    keys |= {end: list(account.chosen[end]) for end in chosen}
    if not (any(keys.values()) or chosen):
        return None
    units = {key: facts[key] for key in facts if "unit" in key or "uom" in key}
    shared = [value for key, value in units.items() if _SHARED_UNIT.fullmatch(squashed(key))]
    if not units and facts.keys() & {"upperreference", "lowerreference"}:
        shared.append("m")  # This is ED-318's default.
    limits = []
    for end, absent in (("floor", SURFACE), ("ceiling", UNLIMITED)):
        said = [*(keys[end] if end in chosen else ()), *words[end]]
        said += [account.keys.units.get(end), *shared]
        readings = {_limit(facts.get(key), said, absent) for key in keys[end]} or {absent}
        limits.append(readings.pop() if len(readings) == 1 else Limit(math.nan))
        note("heights", f"the {end} is {clean_name(keys[end][0])!r}" if keys[end] else "")
    return limits[0], limits[1]


def _limit(value: object, said: list[object], absent: Limit) -> Limit:
    """The first unit and the first datum in the value, or else in what is `said` of it, count."""
    if isinstance(value, dict):  # openAIP numbers its units and datums.
        coded = [names.get(str(value.get(key)), value.get(key)) for key, names in _OPENAIP.items()]
        value = value.get("value")
        said = [*coded, *said]
    text = "" if value is None else str(value).strip().lower()
    words = [word for each in said if isinstance(each, str) for word in spaced(each).split()]
    if text in ("", *_UNLIMITED, *_GROUND) or set(words) & set(_UNLIMITED):
        return absent
    parts = re.fullmatch(r"(fl)? ?(-?\d+(?:\.\d{1,2}|\.\d{4,})?) ?([a-z84 ()]*)", text)
    if not parts:
        return Limit(math.nan)
    number = float(parts[2])
    if number <= 0:  # Files use 0 and negative numbers for "none" too.
        return absent if absent is SURFACE else Limit(math.nan)
    own = spaced(f"{parts[1] or ''} {parts[3]}").split()
    if not set(own) <= {*_METRES_PER, *_GROUND, *_DOUBT_M}:
        return Limit(math.nan)
    unit = next((word for word in own + words if word in _METRES_PER), "")
    datum = next((word for word in own + words if word in (*_GROUND, *_DOUBT_M)), "")
    return Limit(number * _METRES_PER.get(unit, math.nan), "std" if unit == "fl" else datum)


def verdict(limits: Limits, altitude_m: float, ground_amsl_m: float | None) -> tuple[str, str]:
    """Where the flight is ("in", "over" or "under" the zone), and any doubt about "in"."""
    floor, ceiling = limits
    floor_low, floor_high, floor_doubt = floor.above_ground(ground_amsl_m)
    top_low, top_high, top_doubt = ceiling.above_ground(ground_amsl_m)
    # On high ground, a ceiling above the sea can lie under a floor above the ground.
    is_sound = floor.datum != ceiling.datum and top_low > altitude_m
    if floor_low > top_high and not is_sound:
        return "in", "its floor is above its ceiling"
    if floor_low > altitude_m:
        return "under", ""
    if top_high < altitude_m:
        return "over", ""
    if floor_doubt and floor_high > altitude_m:
        return "in", floor_doubt
    return "in", top_doubt if top_low < altitude_m else ""
