"""What may be wrong with the heights of buildings. Each doubt stops the run."""

import math
import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from uav_env.inputs.account import Account, Offer
from uav_env.inputs.buildings import heights
from uav_env.inputs.buildings.heights import BASE_KEYS, HIGHEST_M, ROOF_KEYS, Candidate, amount
from uav_env.inputs.file_report import listed, span
from uav_env.inputs.formats.crs import Frame
from uav_env.inputs.maps.features import BASE, TOP
from uav_env.inputs.maps.properties import NAME_KEYS, chosen_keys
from uav_env.inputs.words import METRES

_HEIGHT = re.compile(rf"h(ei)?gh?t|h(oe|ö)he|hauteur|altura|agl|^h$|{TOP}")
_LEVEL = re.compile(r"elev|msl|floor|levels|stor[ei]")
_OTHER = re.compile(r"area|len|width|rad|diam|min|undergr|id$|addr:|year|vers|^(lat|lon|[xy]$)")


class Params(NamedTuple):
    """The heights that are plausible."""

    lowest_m: float = 2.0  # No building is lower than its door.
    lowest_level_m: float = 1.5
    highest_level_m: float = 8.0  # A level in feet comes to about 10.
    typical_m: float = 150.0  # Even among skyscrapers, most buildings are lower.


PARAMS = Params()


def check_known(candidates: list[Candidate], guess_m: float | None, account: Account) -> None:
    """Each height must be stated and read, or else not stated and guessed."""
    if first := next((each for each in candidates if each.unread), None):
        key = first.unread
        known = account.keys.no_data.get(first.unread, ())
        values = [*known, *(str(each.tags[key]) for each in candidates if each.unread == key)]
        account.stop(
            f"{first.feature.name!r} has {key!r} = {first.tags[key]!r:.40}, which can't be read as "
            f"a height of up to {HIGHEST_M:,.0f} m above the ground. Correct it, or its unit.",
            (f"no_data.{key}", [*dict.fromkeys(values)], "Only if that means that it isn't known"),
        )
    unknown = [each for each in candidates if not each.key]
    thin = [c for c in unknown if c.feature.parts[0].kind != "area" and "building" not in c.tags]
    if masts := thin or [each for each in unknown if each.is_tall]:
        cause = f"{listed(repr(c.feature.name) for c in masts)} may be a mast, a tower or a cable, "
        waiver = "waive", [each.feature.label for each in masts]
        account.doubt("guessed_masts", f"{cause}and would get building_height_m.", waiver)
    if unknown and guess_m is None:
        offer = "site.building_height_m", 10, "To guess the height of all such buildings"
        account.stop(f"{unknown[0].feature.name!r} has no height or levels.", offer)


def check_unused(candidates: list[Candidate], is_osm: bool, account: Account) -> None:
    """Any number may be a height that isn't given, and a greater height the true one."""
    keys = {key for each in candidates for key in each.tags} - {*chosen_keys(account, "ground")}
    keys = {k for k in keys - {*NAME_KEYS, *BASE_KEYS, *ROOF_KEYS, BASE} if not _OTHER.search(k)}
    like = set(filter(_HEIGHT.search, keys))
    levels = set(filter(_LEVEL.search, keys))
    rivals = set() if "height" in account.keys.columns else like - {TOP}
    values = defaultdict[str, list[float]](list)
    suspects = like | levels if is_osm else keys
    for each in candidates:
        for key in (rivals if each.is_given else suspects) & each.tags.keys() - {each.key}:
            own_unit = each.unit if each.unit in METRES else ""
            number = amount(str(each.tags[key]), heights.unit_in(key) or own_unit)
            least = 1.01 * each.metres if each.is_given else PARAMS.lowest_m
            if least <= number <= (math.inf if key in like else HIGHEST_M):
                values[key].append(number)
    if values:
        named = listed((f"{key!r} ({span(values[key])})" for key in sorted(values)), 40)
        # A wrong offer would silence the doubt once it was pasted, so only a lone one is made.
        likely = sorted(like & values.keys() or values.keys() - levels)
        is_whole = len(likely) == 1 and not re.search("hub|^roof|eave", likely[0])
        choice = [*chosen_keys(account, "height"), likely[0] if is_whole else ...]
        offers: list[Offer] = [("columns.height", choice, "If one is the whole height")]
        if levels & values.keys():
            offers.append(("columns.levels", ...))
        account.doubt("unused_numbers", f"these may be heights, and go unused: {named}.", *offers)


def check_unit(candidates: list[Candidate], is_osm: bool, account: Account) -> None:
    """Heights that state no unit are taken as metres, unless something suggests feet."""
    bare = [each for each in candidates if not each.unit]
    per_level_m = np.median([each.metres / each.levels for each in bare if each.levels >= 2] or 0)
    frames = (Frame(crs, account) for crs in {each.feature.layer.crs for each in bare})
    lon, lat = account.projection.origin if account.projection else (0, 0)
    if any("foot" in frame.unit.lower() for frame in frames):
        sign = "its coordinates are in feet"
    elif bare and 24 < lat < 49 and -125 < lon < -66 and not is_osm:
        sign = "the United States often use feet"
    elif per_level_m > PARAMS.highest_level_m:
        sign = f"most levels are over {PARAMS.highest_level_m:g} m high"
    else:
        return
    offers = (("units.height", unit) for unit in ("ft", "m"))
    account.stop(f"the unit of its heights is in doubt, as {sign}.", *offers)


def check_plausible(candidates: list[Candidate], account: Account) -> None:
    given_m = [each.metres for each in candidates if each.is_given]
    typical_m = np.median(given_m or PARAMS.lowest_m)
    if len(given_m) >= 10 and typical_m > PARAMS.typical_m:
        offers = ("columns.ground", ..., "If that is above sea level"), ("units.height", "ft")
        account.doubt("odd_heights", f"most are over {PARAMS.typical_m:g} m high.", *offers)
    # Kiosks and walls are low, so a low height is odd only if something contradicts it.
    low = []
    for each in candidates:
        least_m = max(heights.extra_m(each.tags, BASE_KEYS), PARAMS.lowest_level_m * each.levels)
        if typical_m < PARAMS.lowest_m or "," in str(each.tags.get(each.key)):
            least_m = max(least_m, PARAMS.lowest_m)
        if each.metres < least_m or ("roof" in str(each.tags.get("location")) and each.is_tall):
            low.append(f"{each.feature.name!r} is {each.metres:.3g} m")
    if low:
        cause = f"too low for a building, or for its levels or its base: {listed(low)}."
        account.doubt("odd_heights", cause, ("columns.height", [...]))
