"""The buildings, masts and cables of a map file that matter to a flight."""

import math
import re
from collections import Counter, defaultdict
from itertools import product

import shapely

from uav_env.inputs.account import FAR, Account
from uav_env.inputs.buildings import doubts, heights
from uav_env.inputs.buildings.footprints import footprints_of, leave_out_far
from uav_env.inputs.buildings.heights import BASE_KEYS, LEVEL_M, Candidate, amount
from uav_env.inputs.file_report import listed, note, span
from uav_env.inputs.formats.content import Json
from uav_env.inputs.maps.features import Feature, Part, counted_features
from uav_env.inputs.maps.outlines import settle_outlines
from uav_env.inputs.maps.properties import NAME_KEYS, chosen_keys
from uav_env.inputs.tables.layers import layers_in
from uav_env.inputs.words import METRES, squashed
from uav_env.problem.buildings import Building

_LARGEST_M2 = 1e6  # The largest halls in the world cover less than this.
# For each kind of shape, what a tag with each word gives of its radius.
_SIZES: dict[str, dict[str, float]] = {
    "point": {"radius": 1.0, "diam": 0.5, "width": 0.71, "length": 0.71},
    "line": {"width": 0.5},
    "area": {},
}
_WIRES = {"barrier", "power", "aerialway"}
_STANDING = re.compile(r"^building(:part)?$|height")
_UNTAGGED = "with no building tag and no height"


def read_buildings(account: Account, guess_m: float | None) -> tuple[list[Building], list[str]]:
    """Those in reach, and the report that is stored with them. `guess_m` is for unknown heights."""
    features = counted_features(layers_in(account), "building", account)
    if account.keys.waive and not account.left_out[FAR]:
        account.check_named(account.keys.waive, (n for f in features for n in f.names), "building")
    if wanted := [each for each in features if not each.left_out]:
        leave_out_far(wanted, account)
    near = [each for each in wanted if not each.left_out]
    is_osm = any("building" in each.facts for each in near)
    if not (is_osm or account.keys.layer):
        _check_layers(near, account)
    candidates = _candidates(near, is_osm, account)
    # A fence or a cable encloses nothing, even where it is closed.
    enclosing = (c for c in candidates if "building" in c.tags or not c.tags.keys() & _WIRES)
    settle_outlines([each.feature for each in enclosing], account)
    candidates = [each for each in candidates if not each.feature.left_out]
    doubts.check_unused([each for each in candidates if not each.unread], is_osm, account)
    doubts.check_known(candidates, guess_m, account)
    for each in candidates:
        if not each.key:
            each.metres = guess_m or 0.0
    doubts.check_unit(candidates, is_osm, account)
    doubts.check_plausible(candidates, account)
    account.used = len(candidates)
    account.left_out.update(each.left_out for each in features if each.left_out)
    return _buildings(candidates, account), _report(candidates, account)


def _check_layers(features: list[Feature], account: Account) -> None:
    """Parts of one data set, such as tiles, have the same properties."""
    keys = defaultdict[str, set[str]](set)
    for each in features:
        if each.layer.name:
            keys[each.layer.name].update(each.facts)
    if len(set(map(frozenset, keys.values()))) > 1:
        offers = (("layer", name) for name in list(keys)[:9])
        cause = f"its layers {listed(map(repr, keys))} hold different things."
        account.stop(cause, *offers, ("layer", list(keys), "To read them all"))


def _candidates(features: list[Feature], is_osm: bool, account: Account) -> list[Candidate]:
    """Those whose tags don't say that they are no obstacle, as those of a park or a bench do."""
    unit = squashed(account.keys.units.get("height", ""))
    if unit not in ("", *METRES):
        account.stop(f"{account.keys.units['height']!r} is no unit of height.")
    chosen = heights.Chosen(*(chosen_keys(account, role) for role in heights.Chosen._fields))
    candidates = []
    untagged = []
    for feature in features:
        each = heights.candidate_of(feature, chosen, unit)
        tags = each.tags
        is_other = is_osm and account.keys.filter is None and not (each.key or each.unread)
        is_other = is_other and not (each.is_tall or any(map(_STANDING.search, tags)))
        is_none = str(tags.get("building")).lower() == "no" and not each.is_tall
        if each.metres == 0 or is_none or tags.get("location") == "underground":
            feature.left_out = "marked as no building, or with no levels"
        elif is_other and any(math.isnan(amount(str(tags[k]))) for k in tags.keys() - {*NAME_KEYS}):
            feature.left_out = _UNTAGGED
            untagged.append(repr(feature.name))
        else:
            candidates.append(each)
            _widen(feature.parts, tags)
    if untagged:
        offer = account.line("filter", {}, "To keep such features")
        account.warn(f"left out, {_UNTAGGED}: {listed(untagged, 5)}. {offer}")
    return candidates


def _widen(parts: list[Part], tags: Json) -> None:
    """Give each point and each line the largest size that its tags state."""
    for part in parts:
        for (word, share), key in product(_SIZES[part.kind].items(), tags):
            if word in key:
                part.grow_m = max(part.grow_m, share * amount(str(tags[key]), heights.unit_in(key)))


def _buildings(candidates: list[Candidate], account: Account) -> list[Building]:
    buildings = []
    large = []
    blank = Building.model_construct()
    footprints = footprints_of([each.feature for each in candidates], account)
    for each, own in zip(candidates, footprints, strict=True):
        name = each.feature.name
        shared = {"height_m": each.metres, "name": name, "source": account.path.name}
        for (outer, *holes), blocks in own:
            # The corners were checked all at once, which is far quicker than one by one.
            shape = {"polygon": outer, "holes": tuple(holes), "blocks_links": blocks}
            buildings.append(blank.model_copy(update=shape | shared))
            # The area is slow to find, and only a long outline can have a large one.
            if max(outer)[0] - min(outer)[0] > 100 and shapely.Polygon(outer).area > _LARGEST_M2:
                large.append(name)
    if large:
        cause = f"{listed(map(repr, large))} covers over 1 km², which no building does."
        account.doubt("large_areas", cause, ("waive", large))
    if buildings:
        sources = Counter((each.key, each.unit) for each in candidates if each.key)
        for (key, unit), count in sources.most_common():
            note("heights", f"{count:,} from {key!r}, in {unit or 'no unit, so in metres'}")
        unused = {key for each in candidates for key in each.tags} - {key for key, _ in sources}
        note("not used", listed(map(repr, sorted(unused - {"name"})), 40))
        note("values", f"heights are {span([each.height_m for each in buildings], 'm')}")
    return buildings


def _report(candidates: list[Candidate], account: Account) -> list[str]:
    """These lines are part of the scenario, by whose digest a run finds its saved flights."""
    ways = Counter[str]()
    file = account.path.name
    for each in candidates:
        way = "given" if each.is_given else f"estimated at {LEVEL_M:g} m a level"
        ways[way if each.key else f"guessed as {each.metres:g} m"] += 1
    counts = ", ".join(f"{count:,} {words}" for words, count in ways.most_common())
    lines = [f"{file}: {account.close('building')}." + (f" Heights: {counts}." if ways else "")]
    if raised := [repr(c.feature.name) for c in candidates if c.tags.keys() & BASE_KEYS.keys()]:
        remark = "taken as solid from the ground, though raised"
        lines.append(f"warning: {file}: {remark}: {listed(raised, 5)}.")
    return lines
