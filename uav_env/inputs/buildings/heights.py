"""A building's height, from properties as people write them."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from uav_env.inputs.account import Account
from uav_env.inputs.formats.content import Json
from uav_env.inputs.maps.features import TOP, Feature
from uav_env.inputs.maps.properties import chosen_keys, given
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


class HeightKeys(NamedTuple):
    """What the scenario says of the heights. The keys are in lower case."""

    heights: tuple[str, ...]
    levels: tuple[str, ...]
    ground: tuple[str, ...]
    unit: str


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
    def name(self) -> str:
        return self.feature.names[0]

    @property
    def is_given(self) -> bool:
        return self.unit != "levels"

    @property
    def is_tagged(self) -> bool:
        """Whether OpenStreetMap's tags give it a height, or make it a building or a mast."""
        is_named = any(key in ("building", "building:part") or "height" in key for key in self.tags)
        return is_named or self.is_tall

    @property
    def is_tall(self) -> bool:
        kinds = (str(self.tags[key]) for key in self.tags.keys() & _KIND_KEYS)
        return any(map(_TALL.search, kinds)) or "aerialway" in self.tags

    @property
    def may_be_tall(self) -> bool:
        return self.is_tall or not ("building" in self.tags or self.feature.parts[0].kind == "area")

    @property
    def is_wire(self) -> bool:
        """Whether it is a fence or a cable, which encloses nothing even where it is closed."""
        has_tag = not self.tags.keys().isdisjoint(("barrier", "power", "aerialway"))
        return has_tag and self.feature.parts[0].kind == "line" and "building" not in self.tags


def keys_of(account: Account) -> HeightKeys:
    if (unit := squashed(account.keys.units.get("height", ""))) not in ("", *METRES):
        account.stop(f"{account.keys.units['height']!r} is no unit of height.")
    heights, levels, ground = (chosen_keys(account, key) for key in ("height", "levels", "ground"))
    return HeightKeys(heights, levels, ground, unit)


def candidate_of(feature: Feature, choice: HeightKeys) -> Candidate:
    each = Candidate(feature, tags := given(feature.facts))
    is_extruded = str(tags.get("altitudemode")).lower() == "relativetoground"  # KML says so.
    heights, levels = _keys_among(tuple(tags), choice, is_extruded)
    for key in levels:
        # Only in OpenStreetMap does 0 mean no levels. Elsewhere it stands for "unknown".
        count = amount(text := str(tags[key]).strip())
        if 0 < count * LEVEL_M <= HIGHEST_M or (count == 0 and key == "building:levels"):
            each.key, each.levels = key, count
            # Its levels leave out the roof, and some mappers count them from its base.
            each.metres = LEVEL_M * count + extra_m(tags, ROOF_KEYS)
            each.metres += base_m if (base_m := extra_m(tags, BASE_KEYS)) >= each.metres else 0
        elif not _UNSTATED.fullmatch(text):
            each.unread = key
    for key, named_unit in heights:
        text, unit = str(tags[key]).strip(), named_unit or _unit_beside(tags) or choice.unit
        metres = amount(text, unit or "m") - _ground_m(tags, choice, unit or "m")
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
    keys: tuple[str, ...], choice: HeightKeys, is_extruded: bool
) -> tuple[list[tuple[str, str]], list[str]]:
    """The heights in order of preference, each with the unit in its name, and the levels."""
    first = [*choice.heights, "height", *([TOP] if is_extruded else [])]
    heights = []
    for key in dict.fromkeys([*(key for key in first if key in keys), *keys]):
        if (named := _HEIGHT.fullmatch(squashed(key))) or key in first:
            heights.append((key, (named and named[1]) or unit_in(key)))
    levels = [key for key in keys if _LEVELS.fullmatch(squashed(key))]
    return heights, [key for key in choice.levels if key in keys] or levels


def unit_in(key: str) -> str:
    return ending if (ending := re.split(r"[\W_]+", key.rstrip(")]"))[-1]) in METRES else ""


def _unit_beside(tags: Json) -> str:
    """A bare `units` may count flats, so it must be a unit."""
    for name in (name for name in tags if "unit" in name or "uom" in name):
        beside = _UNIT_KEY.fullmatch(squashed(name))
        if beside and (beside[1] or squashed(tags[name]) in METRES):
            return squashed(tags[name])
    return ""


def _ground_m(tags: Json, choice: HeightKeys, unit: str) -> float:
    text = str(tags.get(choice.ground[0])).strip() if choice.ground else "0"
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
