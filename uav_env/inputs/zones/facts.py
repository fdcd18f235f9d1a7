"""What a feature's properties say of a zone's size and of its role.

There is one rule for doubt. A key that looks like a radius, a unit, a height limit or a keep-in
flag is either understood or named in a message.
"""

import re
from typing import Any, NamedTuple

from uav_env.basics.errors import InputError
from uav_env.basics.fields import MAX_LENGTH_M
from uav_env.inputs.file_report import note
from uav_env.inputs.formats.content import MAX_NESTING, Json
from uav_env.inputs.tables import cells
from uav_env.inputs.words import METRES, clean_name, squashed

_UNITS = "|".join(sorted(METRES, key=len, reverse=True))
_SIZE = re.compile(
    r"(?:circle|zone|nfz|nofly|fence|geofence|safety|exclusion|restriction|protection)?"
    rf"(radius|rad|buffer|diameter)(?:distance|dist|size|radius|value)?(?:in)?({_UNITS})?"
)
_LIKE_A_SIZE = re.compile(r"radi[iuo]|buff|diam")
_LIKE_A_REACH = re.compile(rf"(r|.*range|.*dist|.*distance|size|width|extent)(in)?({_UNITS})?")
_UNIT_OF_SIZE = re.compile(
    r"(radius|rad|buffer|diameter|distance)(units?|uom)|(units?|uom)(of)?radius"
)
_ANY_UNIT = ("unit", "units", "uom")
_KEEP_IN_KEY = re.compile(r"(is)?(keepin|stayin|keepinside|inclusion|inclusive)(fence|zone)?")
_KEEP_OUT_KEY = re.compile(r"(is)?(keepout|nofly|exclusive)(fence|zone)?")
_KIND_KEY = re.compile(r".*(type|kind|category|class|mode|role|action|restriction|fence)")
_KEEP_IN_KIND = re.compile(
    r"dfence|(keepin|stayin|stayinside|inclusion|inclusive)(fence|zone|area|polygon|circle)?"
)
_LIKE_KEEP_IN = re.compile(
    r"keepin|stayin|inclu|inside|fence$|allowed|(?<!no)flyzone|(flight|operating|work)area"
)
_YES, _NO = ("true", "yes", "y", "t", "1", "10"), ("false", "no", "n", "f", "0", "00", "")
_DATED_KEY = re.compile(
    r"schedule|timesofuse|hours|(start|end|active)_?(date|time)|valid_?(from|to|until)|expir|"
    r"effective|timespan"
)


class Size(NamedTuple):
    radius_m: float | None = None  # Of a circle round a point.
    buffer_m: float = 0.0  # Round any shape.
    fault: str = ""  # Why it can't be read.
    doubts: tuple[str, ...] = ()


def flattened(properties: Json, where: str, depth: int = 0) -> Json:
    """Groups such as ED-318's `verticalLayer` are merged in. A value with its unit stays whole."""
    if depth > MAX_NESTING:
        raise InputError(f"{where}: nested deeper than the limit of {MAX_NESTING}.")
    inner: Json = {}
    for key, value in properties.items():
        is_group = isinstance(value, dict) and "value" not in value and "authority" not in key
        if is_group and not _SIZE.fullmatch(squashed(key)) and "applicability" not in key:
            inner = flattened(value, where, depth + 1) | inner
    plain = {
        k: v for k, v in properties.items() if not (isinstance(v, dict) and v.keys() & inner.keys())
    }
    return inner | {
        key: value for key, value in plain.items() if value is not None or key not in inner
    }


def _given(facts: Json) -> dict[str, Any]:
    return {key: value for key, value in facts.items() if value not in (None, "", [], {})}


def _named(keys: list[str]) -> str:
    return ", ".join(repr(clean_name(key)) for key in keys[:6])


def size_of(facts: Json, is_point: bool, has_heights: bool) -> Size:
    blank = [key for key in facts.keys() - _given(facts) if _SIZE.fullmatch(squashed(key))]
    facts = _given(facts)
    units = {key: value for key, value in facts.items() if _UNIT_OF_SIZE.fullmatch(squashed(key))}
    sizes = {key: match for key in facts if (match := _SIZE.fullmatch(squashed(key)))}
    unread = [k for k in facts if _LIKE_A_SIZE.search(squashed(k)) and k not in sizes | units]
    if is_point and not sizes:
        if blank:
            return Size(fault=f"its {_named(sorted(blank))} is empty")
        unread += [key for key in facts if _LIKE_A_REACH.fullmatch(squashed(key))]
        if re.search(r"radius|buffer", str(facts.get("description")), re.I):
            unread.append("description")
        if unread:
            return Size(fault=f"{_named(unread)} may give its size, and isn't understood")
        return Size()
    doubts = [f"{_named(unread)} may give its size, and was not used"] if unread else []
    radii, buffers = list[float](), [0.0]
    for key, match in sizes.items():
        shared = {k: facts[k] for k in _ANY_UNIT if k in facts}
        try:
            metres, doubt = _metres(facts[key], match[2], units, shared, has_heights)
        except ValueError as error:
            if is_point or match[1] == "buffer":
                return Size(fault=f"its {clean_name(key)} {error}")
            metres, doubt = 1.0, ""
        note("sizes", f"the {match[1]} is {clean_name(key)!r}")
        (buffers if match[1] == "buffer" else radii).append(metres / (1 + (match[1] == "diameter")))
        if doubt and (is_point or match[1] == "buffer"):
            doubts.append(f"its {clean_name(key)} {doubt}")
    if not is_point and any(radii):
        doubts.append(f"it is no circle, so {_named(list(sizes))} was not used as a radius")
    elif len(set(radii)) > 1 or (any(radii) and any(buffers)):
        doubts.append(f"it has the sizes {_named(list(sizes))}, and the largest reading is taken")
    return Size(max(radii) if radii and is_point else None, max(buffers), "", tuple(doubts))


def _metres(
    value: Any, key_unit: str | None, own: Json, shared: Json, has_heights: bool
) -> tuple[float, str]:
    """A length and any doubt. Its unit may be in the key, in a key beside it, or in the value."""
    stated = [key_unit, *own.values()]
    if isinstance(value, dict):
        stated, value = [*stated, *(value.get(key) for key in _ANY_UNIT)], value.get("value")
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(f"must be a length (got {value!r:.30})")
    number, size = cells.quantity(value, METRES, None) if isinstance(value, str) else (value, None)
    sizes = {_size_of_unit(unit) for unit in stated if unit} | ({size} if size else set())
    doubt = ""
    if len(sizes) > 1:
        raise ValueError("is given in two different units")
    if not sizes and shared:  # That unit may be meant for the heights alone.
        size = max(map(_size_of_unit, shared.values()))
        if has_heights and size != 1:
            doubt = (
                f"may be in metres or in {_named(list(shared))}, and the larger reading is taken"
            )
        sizes = {max(size, 1.0) if has_heights else size}
    elif not sizes and 0 < number < 9:
        doubt = "is small and has no unit, and is taken as metres"
    if not 0 <= number <= MAX_LENGTH_M / max(sizes, default=1.0):
        raise ValueError(f"must be a positive length (got {value!r:.30})")
    return float(number * max(sizes, default=1.0)), doubt


def _size_of_unit(unit: Any) -> float:
    if squashed(unit) not in METRES:
        raise ValueError(f"has the unknown unit {unit!r:.30}")
    return METRES[squashed(unit)]


class Role(NamedTuple):
    keep_in: bool
    fault: str
    doubts: list[str]


def role_of(facts: Json) -> Role:
    """Whether the zone is a fence to stay inside."""
    votes, unread = {}, []
    for key, value in _given(facts).items():
        word, text = squashed(key), squashed(value) if isinstance(value, str | int | float) else "?"
        if _KEEP_IN_KEY.fullmatch(word):
            if text not in _YES + _NO:
                return Role(
                    False, f"its {clean_name(key)} must be true or false (got {value!r:.30})", []
                )
            votes[key] = text in _YES
        elif _KIND_KEY.fullmatch(word) and _KEEP_IN_KIND.fullmatch(text):
            votes[key] = True
        elif _KEEP_OUT_KEY.fullmatch(word):
            if text not in _YES:
                unread.append(key)
        elif _KIND_KEY.fullmatch(word) or word == "name":
            if _LIKE_KEEP_IN.search(text) or (word.endswith("fence") and text in _YES):
                unread.append(key)
        elif _LIKE_KEEP_IN.search(word) or (word == "exclusion" and value is False):
            unread.append(key)
    if len(set(votes.values())) > 1:
        return Role(False, f"{_named(list(votes))} disagree on whether it is a fence", [])
    doubts = []
    if unread and not votes:
        doubts.append(f"{_named(unread)} may mark a keep-in fence; if so, add keep_in: true")
    if any(facts.get(key) is False for key in ("enable", "enabled", "active")):
        doubts.append("it is marked as switched off, and is taken as active")
    return Role(any(votes.values()), "", doubts)


def is_dated(facts: Json) -> bool:
    periods = facts.get("applicability") or facts.get("limitedapplicability") or []
    for period in periods if isinstance(periods, list) else [periods]:
        if not isinstance(period, dict) or squashed(period.get("permanent")) not in _YES:
            return True
    times = (value for key, value in facts.items() if _DATED_KEY.search(key))
    return any(value and str(value).upper() not in ("CONTINUOUS", "H24") for value in times)
