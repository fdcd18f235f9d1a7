"""What a feature's properties say of a zone's size, its role, its times and its heights."""

import math
import re
from typing import NamedTuple

from uav_env.basics.fields import MAX_LENGTH_M
from uav_env.inputs.account import Account, note
from uav_env.inputs.formats.content import Json
from uav_env.inputs.maps import NAME_KEYS, Part, flattened, given
from uav_env.inputs.tables import cells
from uav_env.inputs.words import METRES, clean_name, spaced, squashed

_ROLES = {"radius": "radius", "rad": "radius", "diameter": "radius", "buffer": "buffer"}
_SIZE = re.compile(
    r"(?:circle|zone|nfz|nofly|fence|geofence|safety|exclusion|restriction|protection)?"
    rf"(radius|rad|buffer|diameter)(?:distance|dist|size|radius|value)?(?:in)?({'|'.join(METRES)})?"
)
# A point's other numbers may be its size, whatever they are called, unless they are one of these.
_NO_SIZE = re.compile(
    r"id$|^(no|nr|num|number|code|ref|index|order|seq|lat.*|lon.*|lng|[xyzh])$|alt|height|hgt|ele|"
    r"agl|msl|upper|lower|floor|ceil|corner_z|time|date|year|marker|keep|inclu"
)
_UNIT_OF_SIZE = re.compile(r"(rad|radius|buffer|diameter|distance)(units?|uom)|(unit|uom).*radius")
_ROUND = 12  # An area with a radius and this many corners is a circle that has been drawn.
_ANY_UNIT = ("unit", "units", "uom")
_KEEP_IN = r"(is)?((keep|stay)in(side)?|inclusion|inclusive)(fence|zone|area|polygon|circle)?"
_KEEP_OUT = r"(keepout|nofly|exclusion|exclusive|nfz)(fence|zone|area|polygon|circle)?"
# A text may give a size in words, or a shape as a list of positions.
_IN_WORDS = re.compile(r"(radius|buffer|within).{0,20}\d|\d.{0,20}(radius|buffer)|\[\[.*\d\.\d")
_KIND_KEY = re.compile(r".*(type|kind|category|class|mode|role|action|restriction|fence)")
_YES = ("true", "yes", "y", "t", "1", "10")
_NO = ("false", "no", "n", "f", "0", "00", "")
_DATED_KEY = re.compile(
    r"schedule|timesofuse|hours|(start|end|active)_?(date|time)|valid_?(from|to|until)|expir|"
    r"effective|timespan"
)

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


class Fault(Exception):
    """Why a zone's size or role isn't known, and then the offers that would settle it."""


def size_of(part: Part, properties: Json, account: Account) -> float:
    """A point's radius, or the buffer round another shape, in metres. The largest counts."""
    own = flattened({key: value for key, value in part.own.items() if key != "layer"})
    facts = given(properties | own)
    roles = {key: match[1] for key in properties | own if (match := _SIZE.fullmatch(squashed(key)))}
    if named := account.keys.columns.keys() & {"radius", "buffer"}:
        roles = {key: role for key, role in roles.items() if _ROLES[role] not in named}
        roles |= {key: role for role in named for key in account.chosen[role]}
    else:
        _check_unread(part, facts, roles)
    is_circle = roles or str(facts.get("subtype")).lower() == "circle"
    if part.kind == "point" and is_circle and not roles.keys() & facts.keys():
        raise Fault(f"its {next(iter(roles), 'radius')!r} is empty", ("columns.radius", ""))
    sizes_m = {"radius": 0.0, "buffer": 0.0}
    for key in [key for key in roles if key in facts]:
        role = _ROLES[roles[key]]
        # The aviation formats give a circle's radius in metres.
        metres = _metres(key, facts, role, account.keys.units.get(role, "m" if key in own else ""))
        if role == "buffer" or part.kind != "area":
            sizes_m[role] = max(sizes_m[role], metres / 2 if roles[key] == "diameter" else metres)
            note("sizes", f"the {roles[key]} is {key!r}")
        elif metres and len(part.rings[0]) < _ROUND:
            offers = ("columns.buffer", key), ("columns.radius", "")
            raise Fault(f"it is no circle, so its {key!r} may be a buffer", *offers)
    return sum(sizes_m.values())


def _check_unread(part: Part, facts: Json, roles: dict[str, str]) -> None:
    is_bare = part.kind == "point" and not roles
    for key in [key for key in facts if key not in roles]:
        text = str(facts[key]).lower()
        is_like = re.search(r"radi[iuo]|buff|diam|setback", key)
        may_be = is_like or (is_bare and not _NO_SIZE.search(key))
        is_width = part.kind == "line" and re.search("width|dist", key)
        in_words = part.kind == "point" and _IN_WORDS.search(text) and (is_bare or "[[" in text)
        is_number = re.fullmatch(r"[\d.,]*[1-9][\d.,]* ?[a-z]{0,12}", text) and key not in NAME_KEYS
        if in_words or ((may_be or is_width) and is_number):
            name = "columns.radius" if part.kind == "point" else "columns.buffer"
            offers = [] if in_words else [(name, key)]
            none = name, next(iter(roles), ""), "If it doesn't"
            raise Fault(f"{key!r} may give its size, and isn't read", *offers, none)


def _metres(key: str, facts: Json, role: str, default: str) -> float:
    """A length's unit may be in its key, in a key beside it, or in its value."""
    value = facts[key]
    known = _SIZE.fullmatch(squashed(key))
    units = [each for name, each in facts.items() if _UNIT_OF_SIZE.fullmatch(squashed(name))]
    if known:
        units.append(known[2])
    else:
        units += [word for word in spaced(key).split()[1:] if word in METRES]
    if isinstance(value, dict):
        units += map(value.get, _ANY_UNIT)
        value = value.get("value")
    try:
        number, size = cells.quantity(str(value), METRES, "." if type(value) is float else None)
        sizes = {_size_of(unit) for unit in units if unit} | ({size} if size else set())
        # A bare `unit` may be meant for the heights alone, so it only counts if it is the larger.
        shared = [max(1.0, _size_of(facts[k])) for k in _ANY_UNIT if k in facts and not sizes]
        sizes = sizes or ({_size_of(default)} if default else set(shared))
    except ValueError as error:
        raise Fault(f"its {key!r} {error}") from None
    if len(sizes) > 1 or not 0 <= number * max(sizes, default=1.0) <= MAX_LENGTH_M:
        raise Fault(f"its {key!r} must be a positive length in one unit (got {value!r:.30})")
    if not sizes and 0 < number < 9:
        offers = ((f"units.{role}", unit) for unit in ("km", "NM", "m"))
        raise Fault(f"its {key!r} of {number:g} has no unit", *offers)
    return number * max(sizes, default=1.0)


def _size_of(unit: object) -> float:
    if squashed(unit) not in METRES:
        raise ValueError(f"has the unknown unit {unit!r:.30}")
    return METRES[squashed(unit)]


def is_keep_in(facts: Json) -> bool | None:
    """Whether the zone is a fence to stay inside, if it says."""
    votes = {}
    for key, value in given(facts).items():
        word = squashed(key)
        if re.fullmatch(_KEEP_IN, word):
            if squashed(value) not in _YES + _NO:
                raise Fault(f"its {key!r} must be true or false (got {value!r:.30})")
            votes[key] = squashed(value) in _YES
        elif _KIND_KEY.fullmatch(word) and re.fullmatch(f"dfence|{_KEEP_IN}", squashed(value)):
            votes[key] = True
        elif _KIND_KEY.fullmatch(word) and re.fullmatch(_KEEP_OUT, squashed(value)):
            votes[key] = False
    if len(set(votes.values())) > 1:
        raise Fault(f"{list(votes)} disagree on whether it is a fence")
    return next(iter(votes.values()), None)


def is_dated(facts: Json) -> bool:
    periods = facts.get("applicability") or facts.get("limitedapplicability") or []
    for period in periods if isinstance(periods, list) else [periods]:
        if not isinstance(period, dict) or squashed(period.get("permanent")) not in _YES:
            return True
    times = (value for key, value in facts.items() if _DATED_KEY.search(key))
    return any(value and str(value).upper() not in ("CONTINUOUS", "H24") for value in times)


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
    """The limits that a geometry states itself, as `own`, come before its feature's.

    One counts only where its number, its unit and its datum are all stated.
    """
    if is_facility_map(facts):
        return _limit(facts["ceiling"], [facts.get("unit"), "agl"], SURFACE), UNLIMITED
    for group in (own.get("layer"), own, facts):
        if isinstance(group, dict) and (limits := _stated(group, account, group is facts)):
            return limits
    texts = {key: f"{key} {value}" for key, value in facts.items() if value}
    like = (key for key in texts if _HEIGHT_WORDS.search(texts[key]) or _HEIGHT_KEYS.search(key))
    unread = list(map(clean_name, like))
    if not unread:
        return SURFACE, UNLIMITED
    unread += [key for key in _ANY_UNIT if facts.get(key) and key not in unread]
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
