"""What may be wrong with the buildings that were read, each with the line that settles it."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from uav_env.basics.errors import InputError, counted, toml_line
from uav_env.inputs.building_footprints import NAME_KEYS, Footprint
from uav_env.inputs.building_heights import HIGHEST_M, LIKE_A_HEIGHT, TOP, Height, amount
from uav_env.inputs.file_report import listed, span
from uav_env.inputs.formats.content import Json
from uav_env.inputs.words import clean_name
from uav_env.problem.site import Site

_NAMED = 5
_LOWEST_M = 2.0  # No building is lower than its door.
_LARGEST_M2 = 1e6  # The largest halls in the world cover less than this.
_LEVEL_M = 1.5, 8.0  # The least and the most for one level. A level in feet comes to about 10.
_TYPICAL_M = 150.0  # Even among skyscrapers, most buildings are lower.
# Properties with these in their names measure something else, so they are never offered.
_OTHER = re.compile(r"area|len|elev|msl|abs|ground|floor|level|stor|min|id$|addr:|roof:")
_KNOWN = (*NAME_KEYS, "min_height", "building:min_level")


class Candidate(NamedTuple):
    """A feature that may be a building, with what its properties say of its height."""

    footprint: Footprint
    height: Height

    @property
    def is_another_area(self) -> bool:
        """Whether it is a park or a parish, in data whose buildings have the tag `building`."""
        tags, height = self.footprint.tags, self.height
        if height.key or height.unread or tags.get("building") or "building:part" in tags:
            return False
        return any(math.isnan(amount(str(tags[key]))) for key in tags.keys() - {*NAME_KEYS})


def _unused(candidates: list[Candidate], site: Site) -> str:
    """The numeric properties of buildings whose height is not given, the likeliest first."""
    values = defaultdict[str, list[float]](list)
    for each, height in candidates:
        for key in each.tags.keys() - {*_KNOWN, height.key} if height.unit == "levels" else ():
            if not math.isnan(number := amount(str(each.tags[key]))):
                values[key].append(number)
    if not values:
        return ""

    middles = {key: float(np.median(values[key])) for key in sorted(values)}
    keys = [k for k in middles if _LOWEST_M <= middles[k] <= HIGHEST_M and not _OTHER.search(k)]
    likely = list(filter(LIKE_A_HEIGHT.search, keys)) or keys
    # A wrong offer would silence the doubt once it was pasted, so only a lone candidate is offered.
    offer = [*site.building_height_property, likely[0] if len(likely) == 1 else "?"]
    line = toml_line("site", "building_height_property", offer)
    keys = list(dict.fromkeys([*likely, *keys, *middles]))
    named = (f"{clean_name(key)} ({span(values[key])})" for key in keys)
    corners = f" {TOP} is the height of a shape's highest corner." if TOP in keys else ""
    return (
        f"These numeric properties went unused: {listed(named, 40)}.{corners} If one of them is "
        f"the height, name it {line}"
    )


def check_heights_are_known(candidates: list[Candidate], site: Site, path: Path) -> None:
    unknown = [each for each in candidates if not each.height.key]
    if unknown and site.building_height_m is None:
        (first, height), unused = unknown[0], _unused(unknown, site)
        message = f"{path}: {first.name!r} has no height or levels"
        if height.unread:
            message += f" that can be read ({', '.join(height.unread)})"
        line = toml_line("site", "building_height_m", 10)
        message += f". Give a guess for all such buildings {line}"
        raise InputError(f"{message}\n{unused}" if unused else message)


def doubts(candidates: list[Candidate], site: Site, is_in_feet: bool) -> Iterator[str]:
    """`is_in_feet` is whether the file's coordinates are."""
    given = [each for each in candidates if each.height.unit != "levels"]
    if unused := _unused(candidates, site):
        count = counted(len(candidates) - len(given), "building")
        yield f"the height of {count} is guessed or estimated. {unused}"
    bare = [height for _, height in given if not height.unit]
    per_level = [height.metres / height.levels for height in bare if height.levels >= 2]
    is_american = 24 < site.origin.lat < 49 and -125 < site.origin.lon < -66
    is_osm = any("building" in each.tags for each, _ in given)
    signs = {
        "they would match its corners if they were feet": any(
            3.2 < height.metres / (amount(str(each.tags.get(TOP))) or math.inf) < 3.4
            and not height.unit
            for each, height in given
        ),
        "its coordinates are in feet": is_in_feet and bare,
        "files from the United States often use feet": is_american and bare and not is_osm,
        f"most levels are over {_LEVEL_M[1]:g} m high": np.median(per_level or 0) > _LEVEL_M[1],
    }
    if sign := next((words for words, holds in signs.items() if holds), None):
        yield (
            f"the unit of its heights is in doubt, as {sign}. They are taken as metres, the "
            f"higher reading. State the unit {toml_line('site', 'building_height_unit', 'ft')}"
        )
    elif len(given) >= 10 and np.median([each.height.metres for each in given]) > _TYPICAL_M:
        yield (
            f"most of its buildings are over {_TYPICAL_M:g} m high. If that is above sea level, "
            "name the ground's level as building_ground_property. If it is another unit, state it "
            + toml_line("site", "building_height_unit", "ft")
        )
    only_buildings = toml_line("site", "building_filter", {"building": "*"})
    low = [
        f"{each.name!r} is {height.metres:.3g} m ({clean_name(height.key)} = "
        f"{each.tags[height.key]!r:.40}"
        + (f", {height.levels:g} levels)" if height.levels > 0 else ")")
        for each, height in given
        if height.metres < _LOWEST_M or height.metres < _LEVEL_M[0] * height.levels
    ]
    if low:
        yield (
            f"too low to be right: {listed(low, _NAMED)}. If another property is the height, name "
            f"it {toml_line('site', 'building_height_property', '?')}"
        )
    asks = is_osm and site.building_filter is None
    if odd := [repr(each.name) for each, _ in candidates if asks and _may_not_stand(each.tags)]:
        yield (
            f"kept for their heights, though underground or with no building tag: "
            f"{listed(odd, _NAMED)}. Choose what to keep {only_buildings}"
        )
    if large := list(_too_large(candidates)):
        yield (
            f"too large for a building: {listed(large, _NAMED)}. Keep only the real ones, by a "
            f"property and its values, {only_buildings}"
        )


def _may_not_stand(tags: Json) -> bool:
    is_tagged = tags.get("building") or tags.keys() & {"building:part", "man_made"}
    return not is_tagged or tags.get("location") == "underground"


def _too_large(candidates: list[Candidate]) -> Iterator[str]:
    for each, _ in candidates:
        for outer, *_ in each.polygons:
            # The area is slow to find, and only a long outline can have a large one.
            is_long = max(outer)[0] - min(outer)[0] > 100
            if is_long and (area := shapely.Polygon(outer).area) > _LARGEST_M2:
                yield f"{each.name!r} covers {area / 1e6:.3g} km²"
