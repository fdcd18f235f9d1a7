"""The buildings, masts and cables of a map file that matter to a flight, with their heights."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import compress, pairwise, product

import numpy as np
import shapely

from uav_env.airspace.shapes import enclosed, rings_of
from uav_env.inputs import maps
from uav_env.inputs.account import FAR, Account, Offer, listed, note, note_extent, span
from uav_env.inputs.formats.content import Json
from uav_env.inputs.formats.crs import Frame
from uav_env.inputs.formats.reach import check_in_reach, may_be_near
from uav_env.inputs.maps import BASE, NAME_KEYS, TOP, Feature, Part, given
from uav_env.inputs.tables.finding import layers_in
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

Keys = tuple[str, ...]
Ring = tuple[tuple[float, ...], ...]
Footprint = tuple[list[Ring], bool]  # Its rings, which aren't closed, and whether it blocks links.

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

_LIKE_A_HEIGHT = re.compile(rf"h(ei)?gh?t|h(oe|ö)he|hauteur|altura|agl|^h$|{TOP}")
_LIKE_LEVELS = re.compile(r"elev|msl|floor|levels|stor[ei]")
_OTHER = re.compile(r"area|len|width|rad|diam|min|undergr|id$|addr:|year|vers|^(lat|lon|[xy]$)")
_LOWEST_M = 2.0  # No building is lower than its door.
_LOWEST_LEVEL_M = 1.5
_HIGHEST_LEVEL_M = 8.0  # A level in feet comes to about 10.
_TYPICAL_M = 150.0  # Even among skyscrapers, most buildings are lower.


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


def read_buildings(account: Account, guess_m: float | None) -> tuple[list[Building], list[str]]:
    """Those in reach, and the report that is stored with them. `guess_m` is for unknown heights."""
    features = maps.counted_features(layers_in(account), "building", account)
    if account.keys.waive and not account.left_out[FAR]:
        account.check_named(account.keys.waive, (n for f in features for n in f.names), "building")
    if wanted := [each for each in features if not each.left_out]:
        _leave_out_far(wanted, account)
    near = [each for each in wanted if not each.left_out]
    is_osm = any("building" in each.facts for each in near)
    if not (is_osm or account.keys.layer):
        _check_layers(near, account)
    candidates = _candidates(near, is_osm, account)
    # A fence or a cable encloses nothing, even where it is closed.
    enclosing = (c for c in candidates if "building" in c.tags or not c.tags.keys() & _WIRES)
    maps.settle_outlines([each.feature for each in enclosing], account)
    candidates = [each for each in candidates if not each.feature.left_out]
    _check_unused([each for each in candidates if not each.unread], is_osm, account)
    _guess_unknown(candidates, guess_m, account)
    _check_unit(candidates, is_osm, account)
    _check_plausible(candidates, account)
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
    candidates = []
    untagged = []
    for feature in features:
        each = candidate_of(feature, account.chosen, unit)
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
                part.grow_m = max(part.grow_m, share * amount(str(tags[key]), _unit_in(key)))


def _buildings(candidates: list[Candidate], account: Account) -> list[Building]:
    buildings = []
    large = []
    blank = Building.model_construct()
    footprints = _footprints_of([each.feature for each in candidates], account)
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


def _leave_out_far(features: list[Feature], account: Account) -> None:
    corners = np.concatenate([part.rings[0] for each in features for part in each.parts])
    sizes = np.array([sum(len(part.rings[0]) for part in each.parts) for each in features])
    low = np.minimum.reduceat(corners, sizes.cumsum() - sizes)
    high = np.maximum.reduceat(corners, sizes.cumsum() - sizes)
    is_near = may_be_near(low, high, account)
    if not is_near.any() and may_be_near(low[:, ::-1], high[:, ::-1], account).any():
        cause = "its buildings would be here if latitude and longitude were swapped."
        account.stop(cause, ("frame", "lat-lon"))
    check_in_reach(int(is_near.sum()), int(sizes[is_near].sum()), account)
    for each in compress(features, ~is_near):
        each.left_out = FAR


def _footprints_of(features: list[Feature], account: Account) -> Iterator[list[Footprint]]:
    assert account.projection
    rings = [ring for each in features for part in each.parts for ring in part.rings]
    points = account.projection.to_metres(np.concatenate([np.empty((0, 2)), *rings]))
    note_extent(points)
    corners = tuple(map(tuple, points.tolist()))
    in_metres = (corners[a:b] for a, b in pairwise(np.cumsum([0, *map(len, rings)]).tolist()))
    for each in features:
        own = [(p, _footprints(p, [next(in_metres) for _ in p.rings])) for p in each.parts]
        # The wall of a solid encloses nothing, and lies under its roof.
        has_roof = any(blocks for _, found in own for _, blocks in found)
        walls = {part for part, _ in own if has_roof and part.kind == "area"}
        yield [f for part, found in own for f in found if f[1] or part not in walls]


def _footprints(part: Part, rings: list[Ring]) -> list[Footprint]:
    opened = [ring[:-1] if ring[0] == ring[-1] else ring for ring in rings if len(ring) > 2]
    is_area = part.kind == "area" and len(set(rings[0])) > 2
    is_area = is_area and (len(set(rings[0])) > 3 or shapely.Polygon(rings[0]).area > 1e-3)
    if is_area and not part.grow_m:
        return [(opened, True)]
    shape = enclosed(rings) if is_area else shapely.LineString([rings[0][0], *rings[0]])
    blocks = is_area or (part.kind == "point" and part.grow_m > 0)
    pieces = map(rings_of, shapely.get_parts(maps.widened(shape, part.grow_m)))
    return [([tuple(map(tuple, ring[:-1].tolist())) for ring in each], blocks) for each in pieces]


def candidate_of(feature: Feature, chosen: Mapping[str, Keys], given_unit: str) -> Candidate:
    """`given_unit` is for heights that state none."""
    tags = given(feature.facts)
    each = Candidate(feature, tags)
    is_extruded = str(tags.get("altitudemode")).lower() == "relativetoground"  # KML says so.
    first = (*chosen["height"], "height", TOP) if is_extruded else (*chosen["height"], "height")
    heights, levels = _keys_among(tuple(tags), first, chosen["levels"])
    for key in levels:
        # Only in OpenStreetMap does 0 mean no levels. Elsewhere it stands for "unknown".
        text = str(tags[key]).strip()
        count = amount(text)
        if 0 < count * LEVEL_M <= HIGHEST_M or (count == 0 and key == "building:levels"):
            each.key = key
            each.levels = count
            # Its levels leave out the roof, and some mappers count them from its base.
            each.metres = LEVEL_M * count + _extra_m(tags, ROOF_KEYS)
            if (base_m := _extra_m(tags, BASE_KEYS)) >= each.metres:
                each.metres += base_m
        elif not _UNSTATED.fullmatch(text):
            each.unread = key
    for key, named_unit in heights.items():
        text = str(tags[key]).strip()
        unit = named_unit or _unit_beside(tags) or given_unit
        ground = str(tags.get(chosen["ground"][0])).strip() if chosen["ground"] else "0"
        ground_m = amount(ground.lstrip("-−"), unit) * (-1 if ground[0] in "-−" else 1)
        metres = amount(text, unit) - ground_m
        if 0 < metres <= HIGHEST_M:
            unit = unit if text.rstrip(" .")[-1:].isdigit() else "its own unit"
            return Candidate(feature, tags, metres, key, unit, each.levels)
        if not _UNSTATED.fullmatch(text):
            return Candidate(feature, tags, unread=key)
    return each


def _extra_m(tags: Json, keys: dict[str, float]) -> float:
    """A length such as a roof's, from the first of its `keys` that can be read, or else 0."""
    amounts = (size * amount(str(tags[key])) for key, size in keys.items() if key in tags)
    return next((metres for metres in amounts if metres >= 0), 0.0)


@lru_cache(maxsize=4096)
def _keys_among(keys: Keys, first: Keys, chosen_levels: Keys) -> tuple[dict[str, str], list[str]]:
    """The heights in order of preference, each with the unit in its name, and the levels."""
    heights = {}
    for key in [*(key for key in first if key in keys), *keys]:
        if (named := _HEIGHT.fullmatch(squashed(key))) or key in first:
            heights[key] = (named and named[1]) or _unit_in(key)
    levels = [key for key in keys if _LEVELS.fullmatch(squashed(key))]
    return heights, [key for key in chosen_levels if key in keys] or levels


def _unit_in(key: str) -> str:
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


def _guess_unknown(candidates: list[Candidate], guess_m: float | None, account: Account) -> None:
    """Each height must be stated and read, or else not stated and guessed."""
    if first := next((each for each in candidates if each.unread), None):
        key = first.unread
        known = account.keys.no_data.get(key, ())
        values = [*known, *(str(each.tags[key]) for each in candidates if each.unread == key)]
        offer = f"no_data.{key}", [*dict.fromkeys(values)], "Only if that means that it isn't known"
        cause = f"{first.feature.name!r} has {key!r} = {first.tags[key]!r:.40}, which can't be read"
        height = f"a height of up to {HIGHEST_M:,.0f} m above the ground"
        account.stop(f"{cause} as {height}. Correct it, or its unit.", offer)
    unknown = [each for each in candidates if not each.key]
    thin = [c for c in unknown if c.feature.parts[0].kind != "area" and "building" not in c.tags]
    if masts := thin or [each for each in unknown if each.is_tall]:
        cause = f"{listed(repr(c.feature.name) for c in masts)} may be a mast, a tower or a cable, "
        waiver = "waive", [each.feature.label for each in masts]
        account.doubt("guessed_masts", f"{cause}and would get building_height_m.", waiver)
    for each in unknown:
        if guess_m is None:
            guess = "site.building_height_m", 10, "To guess the height of all such buildings"
            account.stop(f"{each.feature.name!r} has no height or levels.", guess)
        each.metres = guess_m


def _check_unused(candidates: list[Candidate], is_osm: bool, account: Account) -> None:
    """Any number may be a height that isn't given, and a greater height the true one."""
    keys = {key for each in candidates for key in each.tags} - {*account.chosen["ground"]}
    keys = {k for k in keys - {*NAME_KEYS, *BASE_KEYS, *ROOF_KEYS, BASE} if not _OTHER.search(k)}
    like = set(filter(_LIKE_A_HEIGHT.search, keys))
    levels = set(filter(_LIKE_LEVELS.search, keys))
    rivals = set() if "height" in account.keys.columns else like - {TOP}
    values = defaultdict[str, list[float]](list)
    suspects = like | levels if is_osm else keys
    for each in candidates:
        for key in (rivals if each.is_given else suspects) & each.tags.keys() - {each.key}:
            own_unit = each.unit if each.unit in METRES else ""
            number = amount(str(each.tags[key]), _unit_in(key) or own_unit)
            least = 1.01 * each.metres if each.is_given else _LOWEST_M
            if least <= number <= (math.inf if key in like else HIGHEST_M):
                values[key].append(number)
    if values:
        named = listed((f"{key!r} ({span(values[key])})" for key in sorted(values)), 40)
        # A wrong offer would silence the doubt once it was pasted, so only a lone one is made.
        likely = sorted(like & values.keys() or values.keys() - levels)
        is_whole = len(likely) == 1 and not re.search("hub|^roof|eave", likely[0])
        choice = [*account.chosen["height"], likely[0] if is_whole else ...]
        offers: list[Offer] = [("columns.height", choice, "If one is the whole height")]
        if levels & values.keys():
            offers.append(("columns.levels", ...))
        account.doubt("unused_numbers", f"these may be heights, and go unused: {named}.", *offers)


def _check_unit(candidates: list[Candidate], is_osm: bool, account: Account) -> None:
    """Heights that state no unit are taken as metres, unless something suggests feet."""
    bare = [each for each in candidates if not each.unit]
    per_level_m = np.median([each.metres / each.levels for each in bare if each.levels >= 2] or 0)
    frames = (Frame(crs, account) for crs in {each.feature.layer.crs for each in bare})
    lon, lat = account.projection.origin if account.projection else (0, 0)
    if any("foot" in frame.unit.lower() for frame in frames):
        sign = "its coordinates are in feet"
    elif bare and 24 < lat < 49 and -125 < lon < -66 and not is_osm:
        sign = "the United States often use feet"
    elif per_level_m > _HIGHEST_LEVEL_M:
        sign = f"most levels are over {_HIGHEST_LEVEL_M:g} m high"
    else:
        return
    offers = (("units.height", unit) for unit in ("ft", "m"))
    account.stop(f"the unit of its heights is in doubt, as {sign}.", *offers)


def _check_plausible(candidates: list[Candidate], account: Account) -> None:
    given_m = [each.metres for each in candidates if each.is_given]
    typical_m = np.median(given_m or _LOWEST_M)
    if len(given_m) >= 10 and typical_m > _TYPICAL_M:
        offers = ("columns.ground", ..., "If that is above sea level"), ("units.height", "ft")
        account.doubt("odd_heights", f"most are over {_TYPICAL_M:g} m high.", *offers)
    # Kiosks and walls are low, so a low height is odd only if something contradicts it.
    low = []
    for each in candidates:
        least_m = max(_extra_m(each.tags, BASE_KEYS), _LOWEST_LEVEL_M * each.levels)
        if typical_m < _LOWEST_M or "," in str(each.tags.get(each.key)):
            least_m = max(least_m, _LOWEST_M)
        if each.metres < least_m or ("roof" in str(each.tags.get("location")) and each.is_tall):
            low.append(f"{each.feature.name!r} is {each.metres:.3g} m")
    if low:
        cause = f"too low for a building, or for its levels or its base: {listed(low)}."
        account.doubt("odd_heights", cause, ("columns.height", [...]))
