"""The buildings of a map file that matter to a flight, with an account of them all."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from uav_env.basics.errors import InputError, counted, suggest, toml_line
from uav_env.inputs import building_doubts
from uav_env.inputs.building_doubts import Candidate
from uav_env.inputs.building_footprints import Footprint, footprints_in
from uav_env.inputs.building_heights import LEVEL_M, HeightKeys, height_of
from uav_env.inputs.file_report import begin, is_collecting, listed, note, note_extent, span
from uav_env.inputs.formats.content import Json, Layer
from uav_env.inputs.formats.opening import open_file
from uav_env.inputs.formats.query import Query, Reach
from uav_env.inputs.words import clean_name, name_key
from uav_env.inputs.zones.features import layer_of
from uav_env.problem.buildings import Building
from uav_env.problem.site import Site

_NAMED = 5
_FAR, _NO_AREA, _UNTAGGED = "out of reach", "with no area", "with no building tag and no height"


def read_buildings(
    path: Path, site: Site, reach: Reach
) -> tuple[list[Building], list[str], list[str]]:
    """Those in reach, the report that is stored with them, and further lines of warning."""
    begin("buildings", path)
    contents = open_file(path, Query("site", "building_layer", site.building_layer, reach))
    layers = [c if isinstance(c, Layer) else layer_of(c, reach.projection.origin) for c in contents]
    left_out, doubts = Counter[str](), list[str]()
    footprints = _footprints(layers, site, reach, left_out, doubts)
    candidates, untagged = [], []
    choice = _height_keys(site, footprints, path)
    has_tag = any("building" in each.tags for each in footprints)
    for each in footprints:
        height = height_of(each.tags, choice)
        if not _passes(each.tags, site.building_filter or {}):
            left_out["by building_filter"] += 1
        elif height.metres == 0 or str(each.tags.get("building")).lower() == "no":
            left_out["marked as no building, or with no levels"] += 1
        elif has_tag and site.building_filter is None and Candidate(each, height).is_another_area:
            untagged.append(repr(each.name))
        else:
            candidates.append(Candidate(each, height))
    if untagged:
        left_out[_UNTAGGED] = len(untagged)
        advice = f"To keep such areas, put this {toml_line('site', 'building_filter', {})}"
        doubts.append(f"left out, {_UNTAGGED}: {listed(untagged, _NAMED)}. {advice}")
    building_doubts.check_heights_are_known(candidates, site, path)
    # The corners were checked all at once, which is far quicker than one by one.
    buildings = [
        Building.model_construct(
            polygon=outer,
            holes=tuple(holes),
            height_m=site.building_height_m if math.isnan(height.metres) else height.metres,
            name=each.name,
            source=path.name,
        )
        for each, height in candidates
        for outer, *holes in each.polygons
    ]
    if is_collecting():
        _explain(candidates, buildings)
    doubts += building_doubts.doubts(candidates, site, any(layer.is_in_feet for layer in layers))
    report = _report(path.name, candidates, +left_out, site)
    return buildings, report, [f"warning: {path.name}: {doubt}" for doubt in doubts]


def _footprints(
    layers: list[Layer], site: Site, reach: Reach, left_out: Counter[str], doubts: list[str]
) -> list[Footprint]:
    """Those in reach, from the layers that hold buildings. The rest are counted in `left_out`."""
    filled = []
    for layer in layers:
        near, no_area = footprints_in(layer, reach)
        left_out[_NO_AREA] += no_area
        left_out[_FAR] += layer.skipped + len(layer.features) - no_area - len(near)
        if near:
            filled.append((layer.name, near))
    if len(layers) > 1 and filled and not site.building_layer:
        names, listing = [name for name, _ in filled], listed(repr(each.name) for each in layers)
        meant = [each.name for each in layers if re.search("(?i)build|bldg", each.name)]
        # Parts of one data set, such as tiles, have the same properties.
        if not meant and len({frozenset(_keys(near)) for _, near in filled}) > 1:
            raise InputError(
                f"{layers[0].source.rpartition(' (')[0]}: it has the layers {listing}. Name those "
                f"that hold the buildings {toml_line('site', 'building_layer', names[0])}"
            )
        meant = meant or names
        left_out["in other layers"] = sum(len(near) for name, near in filled if name not in meant)
        filled = [(name, near) for name, near in filled if name in meant]
        doubts.append(
            f"of its layers {listing}, buildings were taken from {listed(map(repr, meant))}. "
            f"Confirm or change that {toml_line('site', 'building_layer', meant)}"
        )
    return [each for _, near in filled for each in near]


def _keys(footprints: Iterable[Footprint]) -> dict[str, None]:
    return {key: None for each in footprints for key in each.tags}


def _height_keys(site: Site, footprints: list[Footprint], path: Path) -> HeightKeys:
    """A property that no building has is a slip, which would otherwise leave the guess in place."""
    heights = tuple(key.strip().lower() for key in site.building_height_property)
    ground = (site.building_ground_property or "").strip().lower()
    known = _keys(footprints)
    for key in filter(None, (*heights, ground, *(site.building_filter or ()))):
        if footprints and key not in known:
            hint = suggest(key, map(clean_name, known))
            raise InputError(f"{path}: nothing in reach has the property {key!r}. {hint}")
    return HeightKeys(heights, site.building_height_unit or "", ground)


def _passes(tags: Json, wanted: dict[str, tuple[str, ...]]) -> bool:
    def plain(value: object) -> str:
        return name_key(str(value)).removesuffix(".0")

    return all(
        tags.get(key, "") != "" and ("*" in values or plain(tags[key]) in map(plain, values))
        for key, values in wanted.items()
    )


def _explain(candidates: list[Candidate], buildings: list[Building]) -> None:
    sources = Counter((height.key, height.unit) for _, height in candidates if height.key)
    for (key, unit), count in sources.most_common():
        words = {"": "with no unit, so in metres", "levels": "as levels"}.get(unit, f"in {unit}")
        note("heights", f"{count:,} from {clean_name(key)!r}, {words}")
    unused = _keys(each for each, _ in candidates).keys() - {key for key, _ in sources} - {"name"}
    note("not used", listed((repr(clean_name(key)) for key in sorted(unused)), 40))
    if buildings:
        note("values", f"heights are {span([each.height_m for each in buildings], 'm')}")
        note_extent([corner for each in buildings for corner in each.polygon])


def _report(
    file: str, candidates: list[Candidate], left_out: Counter[str], site: Site
) -> list[str]:
    """These lines are stored in the scenario, by whose digest a run finds its saved flights.

    Other wording would therefore stop an earlier run from resuming.
    """

    def counts(counter: Counter[str]) -> str:
        return ", ".join(f"{count:,} {words}" for words, count in counter.most_common())

    ways, notes = Counter[str](), dict[str, list[str]]()
    for each, height in candidates:
        way = f"estimated at {LEVEL_M:g} m a level" if height.unit == "levels" else "given"
        ways[way if height.key else f"guessed as {site.building_height_m:g} m"] += 1
        unread = [f"{text} of {each.name!r}" for text in height.unread]
        notes.setdefault("not read as a height", []).extend(unread)
        if each.tags.keys() & {"min_height", "building:min_level"}:
            notes.setdefault("taken as solid from the ground, though raised", []).append(
                repr(each.name)
            )
    read = counted(len(candidates) + left_out.total(), "building")
    line = f"{file}: {read} read, {len(candidates):,} kept"
    if left_out:
        line += f", {left_out.total():,} left out ({counts(left_out)})"
    line += f". Heights: {counts(ways)}." if ways else "."
    return [line, *(f"warning: {file}: {k}: {listed(v, _NAMED)}." for k, v in notes.items() if v)]
