"""A building's height, from properties as people write them.

There is one rule for doubt. Where a height is not given outright, every numeric property that went
unused is named, whatever it is called.
"""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from uav_env.inputs.formats.content import Json
from uav_env.inputs.words import METRES, clean_name, squashed

LEVEL_M = 3.0
HIGHEST_M = 1000.0  # Above any building. More is a code for "unknown", or another unit.
TOP, BASE = "corner_z", "corner_z_min"  # These stand for the third coordinates of a shape.
LIKE_A_HEIGHT = re.compile(r"h(ei)?gh?t|h(oe|ö)he|hauteur|altura|elev|floor|level|stor[ei]|^h$")
_HEIGHT = re.compile(r"(?:building|bldg|measured)?(?:height|hgt)(?:in)??([a-z]*)")
_UNIT_KEY = re.compile(r"(height)?(units?|uom)")
_LEVELS = re.compile(r"(building|num|numberof|n)?(levels|floors|stor(ey|ie)s)|buildingl")
_NUMBER = r"(\d{1,3}(?:,\d{3})+\.\d*|\d+(?:[.,]\d*)?(?:e[-+]?\d+)?|\.\d+)"
_FEET_AND_INCHES = re.compile(rf"{_NUMBER}\s*['′’]\s*(?:{_NUMBER}\s*(?:[\"″”]|'')?)?")
_FROM_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # As typed in East Asia.
_PACKED_TAG = re.compile(r'"([^"]+)"=>"((?:[^"\\]|\\.)*)"')  # How GDAL exports OpenStreetMap.
_TABLE_ROW = re.compile(r"(?i)<t[dh]>([^<]+)</t[dh]>\s*<td>([^<]*)</td>")  # How ArcGIS exports KML.
_squashed = lru_cache(maxsize=4096)(squashed)


class HeightKeys(NamedTuple):
    """What the scenario says of the heights. The keys are in lower case."""

    keys: tuple[str, ...] = ()
    unit: str = ""
    ground_key: str = ""


class Height(NamedTuple):
    metres: float  # NaN if it isn't known.
    key: str  # The property that it is from.
    unit: str  # It is "levels" for an estimate, and empty if nothing states it.
    levels: float  # NaN if they aren't given.
    unread: list[str]  # Properties that are named like a height and can't be read, as text.


_BY_NAME = HeightKeys()


def tags_of(item: Json) -> Json:
    """A feature's properties, with any that are nested or packed in one."""
    tags = dict(item.get("properties") or {})
    if isinstance(nested := tags.pop("tags", None), dict):
        tags |= nested
    if isinstance(packed := tags.pop("other_tags", None), str):
        tags |= {key.lower(): value for key, value in _PACKED_TAG.findall(packed)}
    for key, value in _TABLE_ROW.findall(str(tags.get("description", ""))):
        tags.setdefault(key.strip().lower(), value)
    return {key: value for key, value in tags.items() if value is not None and str(value).strip()}


def height_of(tags: Json, choice: HeightKeys = _BY_NAME) -> Height:
    is_extruded = str(tags.get("altitudemode")).lower() == "relativetoground"  # KML says so.
    chosen = [*choice.keys, "height"]
    if is_extruded:
        chosen.append(TOP)
    first = [key for key in chosen if key in tags]
    heights, levels, unread = [], ("", math.nan), []
    for key in dict.fromkeys([*first, *tags]):
        name, text = _squashed(key), str(tags[key])
        named = _HEIGHT.fullmatch(name)
        if key in first or (named and (not named[1] or named[1] in METRES)):
            unit = _unit_of(key, named[1] if named else "", tags) or choice.unit
            metres = amount(text, unit or "m") - _ground_m(tags, choice, unit or "m")
            if 0 < metres <= HIGHEST_M:
                heights.append((metres, key, "its own unit" if _has_unit(text) else unit))
                continue
        elif _LEVELS.fullmatch(name):
            # Only in OpenStreetMap does 0 mean no levels. Elsewhere it stands for "unknown".
            count = amount(text)
            if 0 < count * LEVEL_M <= HIGHEST_M or (count == 0 and key == "building:levels"):
                levels = key, count
                continue
        elif not LIKE_A_HEIGHT.search(name) or re.search("^roof|min|underground|unit", name):
            continue
        unread.append(clean_name(f"{key} = {text}")[:60])
    if heights:
        return Height(*heights[0], levels[1], [])
    return Height(LEVEL_M * levels[1], levels[0], "levels", levels[1], unread)


def _has_unit(text: str) -> bool:
    return not text.rstrip(" .")[-1:].isdigit()


def _unit_of(key: str, ending: str, tags: Json) -> str:
    """From the key or from one beside it. A bare `units` may count flats, so it must be a unit."""
    if (ending := ending or re.split(r"[\W_]+", f"_{key}".rstrip(")]"))[-1]) in METRES:
        return ending
    for name, value in tags.items():
        beside = _UNIT_KEY.fullmatch(_squashed(name))
        if beside and (beside[1] or squashed(value) in METRES):
            return squashed(value)
    return ""


def _ground_m(tags: Json, choice: HeightKeys, unit: str) -> float:
    text = str(tags.get(choice.ground_key)).strip() if choice.ground_key else "0"
    return -amount(text[1:], unit) if text[0] in "-−" else amount(text, unit)


@lru_cache(maxsize=65_536)
def amount(value: str, unit: str = "m") -> float:
    """In metres, or NaN. Of a list or a range, such as "12;15", the highest counts."""
    text = value[:200].translate(_FROM_FULL_WIDTH).strip().lower().lstrip("~≈ ")
    text = re.sub(r"(?<=\d)\s(?=\d{3}\b)", "", text)
    if feet := _FEET_AND_INCHES.fullmatch(text):
        return _metres(feet[1], METRES["ft"]) + _metres(feet[2] or "0", METRES["ft"] / 12)
    parts = re.split(r"\s*(?:;|(?<=\d)\s*[-–])\s*", text)
    found = [each for part in parts if (each := re.fullmatch(rf"{_NUMBER}\s*([a-z]*)\.?", part))]
    if len(found) < len(parts):
        return math.nan
    sizes = (METRES.get(each[2] or found[-1][2] or unit, math.nan) for each in found)
    return max(_metres(each[1], size) for each, size in zip(found, sizes, strict=True))


def _metres(text: str, size: float) -> float:
    """The comma marks thousands in "1,250 ft". In "1,250 m" it can't, as no building is so high."""
    whole = size * float(text.replace(",", ""))
    is_grouped = re.fullmatch(r"[1-9]\d{0,2},\d{3}", text) and whole <= HIGHEST_M
    return whole if is_grouped or "." in text else size * float(text.replace(",", "."))
