"""A building's height, from properties as people write them."""

import math
import re
from typing import Any, NamedTuple

from uav_env.inputs.formats.content import Json
from uav_env.inputs.words import METRES, clean_name, squashed

LEVEL_M = 3.0
_HIGHEST_M = 1000.0  # Above any building. More is a code for "unknown", or another unit.
_HEIGHT = re.compile(r"(?:building|bldg|measured)?(?:height|hgt)(?:in)??([a-z]*)")
_LEVELS = re.compile(r"(building|num|numberof|n)?(levels|floors|stor(ey|ie)s)|buildingl")
_MIGHT_BE_HEIGHT = re.compile(r"h(ei)?gh?t|h(oe|ö)he|hauteur|altura|elev|floor|level|stor[ei]|^h$")
_NUMBER = r"(\d+(?:[.,]\d*)?(?:e[-+]?\d+)?|\.\d+)"
_FEET_AND_INCHES = re.compile(rf"{_NUMBER}\s*['′’]\s*(?:{_NUMBER}\s*(?:[\"″”]|'')?)?")
_FROM_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # As typed in East Asia.
_PACKED_TAG = re.compile(r'"([^"]+)"=>"((?:[^"\\]|\\.)*)"')  # How GDAL exports OpenStreetMap.


class Height(NamedTuple):
    metres: float  # NaN if it isn't known.
    from_levels: bool
    unread: list[str]  # Properties that may hold it, as text.


def tags_of(item: Json) -> Json:
    """A feature's properties, with any that are nested or packed in one."""
    tags = dict(item.get("properties") or {})
    if isinstance(nested := tags.pop("tags", None), dict):
        tags |= nested
    if isinstance(packed := tags.pop("other_tags", None), str):
        tags |= {key.lower(): value for key, value in _PACKED_TAG.findall(packed)}
    return {key: value for key, value in tags.items() if value is not None and str(value).strip()}


def height_of(tags: Json) -> Height:
    levels, unread = math.nan, []
    beside = next((v for k, v in tags.items() if re.fullmatch(r"(height.?)?(units?|uom)", k)), "m")
    for key in sorted(tags, key=lambda key: key != "height"):
        name, value = squashed(key), tags[key]
        named = _HEIGHT.fullmatch(name)
        if named and (not named[1] or named[1] in METRES):
            if 0 < (metres := _amount(value, named[1] or squashed(beside))) <= _HIGHEST_M:
                return Height(metres, False, [])
        elif _LEVELS.fullmatch(name):
            if 0 <= (count := _amount(value, "m")) * LEVEL_M <= _HIGHEST_M:
                levels = count
                continue
        elif not _MIGHT_BE_HEIGHT.search(name) or re.search("^roof|min|underground|unit", name):
            continue
        unread.append(clean_name(f"{key} = {value}")[:60])
    return Height(LEVEL_M * levels, not math.isnan(levels), unread)


def _amount(value: Any, unit: str) -> float:
    """In metres, or NaN. Of a list or a range, such as "12;15", the highest counts."""
    text = str(value).translate(_FROM_FULL_WIDTH).strip().lower().lstrip("~≈ ")
    if feet := _FEET_AND_INCHES.fullmatch(text):
        return METRES["ft"] * (_number(feet[1]) + _number(feet[2] or "0") / 12)
    parts = re.split(r"\s*(?:;|(?<=\d)\s*[-–])\s*", text)
    found = [each for part in parts if (each := re.fullmatch(rf"{_NUMBER}\s*([a-z]*)\.?", part))]
    if len(found) < len(parts):
        return math.nan
    sizes = (METRES.get(each[2] or found[-1][2] or unit, math.nan) for each in found)
    return max(_number(each[1]) * size for each, size in zip(found, sizes, strict=True))


def _number(text: str) -> float:
    return float(text.replace(",", "."))
