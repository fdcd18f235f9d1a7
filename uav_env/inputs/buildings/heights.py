"""A building's height, from properties as people write them."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from uav_env.inputs.formats.content import Json
from uav_env.inputs.maps.features import TOP, Feature
from uav_env.inputs.maps.properties import given
from uav_env.inputs.words import METRES, squashed

LEVEL_M = 3.0
HIGHEST_M = 1000.0  # Above any building. More is a code for "unknown", or another unit.
ROOF_KEYS = {"roof:height": 1.0, "roof:levels": LEVEL_M}  # Each with the metres of its unit.
BASE_KEYS = {"min_height": 1.0, "building:min_level": LEVEL_M, "min_floor": LEVEL_M}
_HEIGHT = re.compile(rf"(?:building|bldg|measured)?(?:height|hgt)(?:in)?({'|'.join(METRES)})?")
_UNIT_KEY = re.compile(r"(height)?(units?|uom)")
_LEVELS = re.compile(r"(building|num|numberof|n)?(levels|floors|stor(ey|ie)s)|buildingl")
_KIND_KEYS = {"man_made", "power", "generator:source", "bridge:support"}
_TALL = re.compile(r"mast|tower|chimney|crane|antenna|silo|pylon|wind|^line$")
_UNSTATED = re.compile(r"(?i)-.*|[0.,]*( ?m)?|unknown|none|null|nan|n/?a|\?")
_NUMBER = r"(\d{1,3}(?:,\d{3})+\.\d*|\d+(?:[.,]\d*)?(?:e[-+]?\d+)?|\.\d+)"
_FEET_AND_INCHES = re.compile(rf"{_NUMBER}\s*['′’]\s*(?:{_NUMBER}\s*(?:[\"″”]|'')?)?")
_FROM_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # As typed in East Asia.


class Chosen(NamedTuple):
    """The properties that the scenario names for each role."""

    height: tuple[str, ...] = ()
    levels: tuple[str, ...] = ()
    ground: tuple[str, ...] = ()


@dataclass(slots=True)
class Candidate:
    """A feature that may stand in the way, with what its properties say of its height."""

    feature: Feature
    tags: Json  # Its properties that aren't blank.
    metres: float = math.nan
    key: str = ""  # The property that its height is from.
    unit: str = "levels"  # It is empty if nothing states it.
    levels: float = math.nan
    unread: str = ""  # A property that states its height and can't be read.

    @property
    def is_given(self) -> bool:
        return self.unit != "levels"

    @property
    def is_tall(self) -> bool:
        kinds = (str(self.tags[key]) for key in self.tags.keys() & _KIND_KEYS)
        return any(map(_TALL.search, kinds)) or "aerialway" in self.tags


def candidate_of(feature: Feature, chosen: Chosen, given_unit: str) -> Candidate:
    """`given_unit` is for heights that state none."""
    tags = given(feature.facts)
    each = Candidate(feature, tags)
    is_extruded = str(tags.get("altitudemode")).lower() == "relativetoground"  # KML says so.
    heights, levels = _keys_among(tuple(tags), chosen, is_extruded)
    for key in levels:
        # Only in OpenStreetMap does 0 mean no levels. Elsewhere it stands for "unknown".
        text = str(tags[key]).strip()
        count = amount(text)
        if 0 < count * LEVEL_M <= HIGHEST_M or (count == 0 and key == "building:levels"):
            each.key = key
            each.levels = count
            # Its levels leave out the roof, and some mappers count them from its base.
            each.metres = LEVEL_M * count + extra_m(tags, ROOF_KEYS)
            if (base_m := extra_m(tags, BASE_KEYS)) >= each.metres:
                each.metres += base_m
        elif not _UNSTATED.fullmatch(text):
            each.unread = key
    for key, named_unit in heights:
        text = str(tags[key]).strip()
        unit = named_unit or _unit_beside(tags) or given_unit
        ground = str(tags.get(chosen.ground[0])).strip() if chosen.ground else "0"
        ground_m = amount(ground.lstrip("-−"), unit) * (-1 if ground[0] in "-−" else 1)
        metres = amount(text, unit) - ground_m
        if 0 < metres <= HIGHEST_M:
            unit = unit if text.rstrip(" .")[-1:].isdigit() else "its own unit"
            return Candidate(feature, tags, metres, key, unit, each.levels)
        if not _UNSTATED.fullmatch(text):
            return Candidate(feature, tags, unread=key)
    return each


def extra_m(tags: Json, keys: dict[str, float]) -> float:
    """A length such as a roof's, from the first of its `keys` that can be read, or else 0."""
    amounts = (size * amount(str(tags[key])) for key, size in keys.items() if key in tags)
    return next((metres for metres in amounts if metres >= 0), 0.0)


@lru_cache(maxsize=4096)
def _keys_among(
    keys: tuple[str, ...], chosen: Chosen, is_extruded: bool
) -> tuple[list[tuple[str, str]], list[str]]:
    """The heights in order of preference, each with the unit in its name, and the levels."""
    first = [*chosen.height, "height", *([TOP] if is_extruded else [])]
    heights = []
    for key in dict.fromkeys([*(key for key in first if key in keys), *keys]):
        if (named := _HEIGHT.fullmatch(squashed(key))) or key in first:
            heights.append((key, (named and named[1]) or unit_in(key)))
    levels = [key for key in keys if _LEVELS.fullmatch(squashed(key))]
    return heights, [key for key in chosen.levels if key in keys] or levels


def unit_in(key: str) -> str:
    ending = re.split(r"[\W_]+", key.rstrip(")]"))[-1]
    return ending if ending in METRES else ""


def _unit_beside(tags: Json) -> str:
    """A bare `units` may count flats, so it must be a unit."""
    for name in tags:
        beside = _UNIT_KEY.fullmatch(squashed(name)) if "unit" in name or "uom" in name else None
        if beside and (beside[1] or squashed(tags[name]) in METRES):
            return squashed(tags[name])
    return ""


@lru_cache(maxsize=65_536)
def amount(value: str, unit: str = "") -> float:
    """In metres, or NaN. Of a list or a range, such as "12;15", the highest counts."""
    text = value[:200].translate(_FROM_FULL_WIDTH).strip().lower().lstrip("~≈ ")
    text = re.sub(r"(?<=\d)\s(?=\d{3}\b)", "", text)
    if feet := _FEET_AND_INCHES.fullmatch(text):
        return _metres(feet[1], METRES["ft"]) + _metres(feet[2] or "0", METRES["ft"] / 12)
    parts = re.split(r"\s*(?:;|(?<=\d)\s*[-–])\s*", text)
    found = [each for part in parts if (each := re.fullmatch(rf"{_NUMBER}\s*([a-z]*)\.?", part))]
    if len(found) < len(parts):
        return math.nan
    sizes = (METRES.get(each[2] or found[-1][2] or unit or "m", math.nan) for each in found)
    return max(_metres(each[1], size) for each, size in zip(found, sizes, strict=True))


def _metres(text: str, size: float) -> float:
    """The comma marks thousands in "1,250 ft". In "1,250 m" it can't, as no building is so high."""
    whole = size * float(text.replace(",", ""))
    is_grouped = re.fullmatch(r"[1-9]\d{0,2},\d{3}", text) and whole <= HIGHEST_M
    return whole if is_grouped or "." in text else size * float(text.replace(",", "."))
