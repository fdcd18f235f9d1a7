"""Which zones of a site's files apply to a flight, with an account of all the others."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from uav_env.airspace.shapes import REPAIRED, Shape, rings_of
from uav_env.airspace.zones import Zone
from uav_env.basics.errors import InputError, log, suggest, toml_line
from uav_env.inputs import maps
from uav_env.inputs.account import FAR, WAIVED, Account, Offer, listed, note, note_extent, span
from uav_env.inputs.maps import THIN_M, TOP, Feature, Part, widened
from uav_env.inputs.tables.finding import layers_in
from uav_env.inputs.words import name_key
from uav_env.inputs.zones import facts
from uav_env.inputs.zones.footprint import SAME_OUTLINE_M, Surroundings
from uav_env.problem.file_keys import Files
from uav_env.problem.flight_spec import FlightSpec
from uav_env.problem.scenario import MAX_ZONES, Scenario
from uav_env.problem.site import Site

Table = dict[str, Any]
ZoneFile = tuple[Account, list[Feature]]
_UNKNOWN_SIZE_M = 50_000.0  # A zone whose size can't be read is taken to reach this far.
_FEW = 20  # A file with more shapes than this is hardly a fence.


class Volume(NamedTuple):
    part: Part
    tables: list[Table]  # Its shapes in reach, as `[[zones]]` has them.
    limits: facts.Limits


def _read_zones(site: Site, files: Files, around: Surroundings) -> Iterator[ZoneFile]:
    """For each file of fences and then of zones, its account and all its features."""
    fences = set()
    for kind, names in (("fences", site.fences), ("zones", site.zones)):
        for path in map(Path, dict.fromkeys(names)):
            keys = files.keys_of(kind, site, path.name)
            keys = keys.model_copy(update={"waive": (*keys.waive, *site.waive)})
            account = Account(kind, path, keys, around.projection, around.start, around.reach_m)
            if len(set(names)) > 1:  # A key for them all may be meant for another one's layers.
                account.entry = path.name
                account.layer_names.update(files.keys_of(kind, site).layer)
            features = maps.counted_features(layers_in(account), "zone", account)
            for each in features:
                restriction = each.facts.get("restriction") or each.facts.get("type")
                if str(restriction).strip().upper() == "NO_RESTRICTION":
                    each.left_out = "marked NO_RESTRICTION"
                elif (path, each.label) in fences:
                    each.left_out = "read as a fence"
                elif kind == "fences" and not each.left_out:
                    fences.add((path, each.label))
                if not each.left_out:
                    _find_size(each, around, account)
            maps.settle_outlines([each for each in features if not each.left_out], account)
            yield account, features


def _volumes_of(zone: Feature, around: Surroundings, account: Account) -> Iterator[Volume]:
    """Its parts that are in reach. This is slow, so it waits until the zone's turn."""
    for part in zone.parts:
        if not zone.left_out and (tables := _tables(part, zone, around, account)):
            yield Volume(part, tables, facts.limits_of(zone.facts, part.own, account))


def _find_size(zone: Feature, around: Surroundings, account: Account) -> None:
    try:
        keep_in = facts.is_keep_in(zone.facts)
        zone.keep_in = account.kind == "fences" if keep_in is None else keep_in
        for part in zone.parts:
            part.grow_m = facts.size_of(part, zone.facts, account)
    except facts.Fault as fault:
        cause, *offers = fault.args
        corners = np.vstack([part.rings[0] for part in zone.parts])
        if zone.keep_in or around.widened(_UNKNOWN_SIZE_M).reaches(around.line(corners).envelope):
            account.stop(f"zone {zone.name!r}: {cause}.", *offers, ("waive", [zone.name]))
        zone.left_out = FAR
        zone.remarks += (f"left out as far away, though {cause}",)


def _tables(part: Part, zone: Feature, around: Surroundings, account: Account) -> list[Table]:
    if part.kind == "point":
        centre = around.projection.to_metres(part.rings[0])[0]
        is_near = np.linalg.norm(centre - around.start) - part.grow_m <= around.reach_m
        return [{"center": centre.tolist(), "radius_m": part.grow_m or THIN_M}] if is_near else []
    if part.kind == "line":
        shape, is_repaired = around.line(part.rings[0]), False
    else:
        shape, is_repaired = around.widened(part.grow_m).footprint(part.rings, zone.keep_in)
    grown = widened(shape, 0.0 if zone.keep_in else part.grow_m)
    outlines = [rings_of(each) for each in getattr(grown, "geoms", [grown]) if around.reaches(each)]
    if outlines and is_repaired:
        zone.remarks += (REPAIRED.rstrip("."),)
    is_tall = np.ptp(part.rings[0][:, 1]) > 20
    if is_tall and not (outlines or part.rings[1:]) and around.may_span_the_world(part.rings):
        cause = "may cross the antimeridian, or go round the world and cover this site"
        account.stop(f"zone {zone.name!r} {cause}. Split it at 180°.", ("waive", [zone.name]))
    rings = ([ring[:-1].tolist() for ring in outline] for outline in outlines)
    return [{"polygon": outer, "holes": holes} for outer, *holes in rings]


def select_zones(
    site: Site, files: Files, flight: FlightSpec, reach_m: float, source: object
) -> tuple[list[Table], list[str]]:
    """`[[zones]]` tables, and the lines of the report on them."""
    around = Surroundings(site.projection, flight.start, reach_m + site.margin_m)
    tables: list[Table] = []
    report: list[str] = []
    waived: list[str] = []
    known: set[str] = set()
    for account, zones in _read_zones(site, files, around):
        chooser = _Chooser(account, site, flight, around, source)
        found = (table for zone in zones for table in chooser.tables(zone))
        kept = list(islice(found, MAX_ZONES + 1))
        tables += kept
        if len(tables) > MAX_ZONES:
            account.stop(f"the zones in reach are over the limit of {MAX_ZONES:,}.")
        waived += account.keys.waive
        known |= {name_key(name) for zone in zones if waived for name in zone.names}
        lines = _report(zones, account)
        report += lines
        log.warning("%s", "\n".join(lines))
        if "ground_amsl_m" in "".join(lines):
            account.warn(f"give the ground's height {toml_line('site', 'ground_amsl_m', ...)}")
        note("kept", listed(dict.fromkeys(repr(table["name"]) for table in kept), 40))
        note_extent([p for table in kept for p in table.get("polygon") or [table["center"]]])
        if radii := [table["radius_m"] for table in kept if "radius_m" in table]:
            note("values", f"radii are {span(radii, 'm')}")
    for name in waived:
        if name_key(name) not in known:
            raise InputError(f"{source}: waive: no zone is named {name!r}. {suggest(name, known)}")
    return tables, report


def low_zones(scenario: Scenario, site: Site) -> list[Zone]:
    """Those in reach that end between the ground and the altitude. Their files are read again."""
    flight = scenario.covering_flight
    low = []
    # A stored run may outlive its files, and then only the report of their reading is left.
    lost = {name for name in site.zone_files if not Path(name).exists()}
    report = site.reading.report if site.reading else ()
    for name in lost:
        if any(Path(name).name in line and "below the flight" in line for line in report):
            need = "which a mission's climb and landing must be checked against. Put it back"
            raise InputError(f"{name}: no such file. It had zones off the flight's level, {need}.")
    kept = {key: (*sorted({*getattr(site, key)} - lost),) for key in ("zones", "fences")}
    around = Surroundings(site.projection, flight.start, flight.range_m + site.margin_m)
    for account, zones in _read_zones(site.model_copy(update=kept), scenario.files, around):
        volumes = ((z, v) for z in zones if not z.keep_in for v in _volumes_of(z, around, account))
        for zone, volume in volumes:
            on_ground, _ = facts.verdict(volume.limits, 0, site.ground_amsl_m)
            aloft, _ = facts.verdict(volume.limits, flight.altitude_m, site.ground_amsl_m)
            if aloft == "over" and on_ground != "over":
                low += [Zone.parse(t | {"name": zone.name}, account.path) for t in volume.tables]
    return low


def _report(zones: list[Feature], account: Account) -> list[str]:
    """These lines are part of the scenario, by whose digest a run finds its saved flights."""
    file = account.path.name
    names = defaultdict[str, dict[str, None]](dict)
    for zone in zones:
        for remark in zone.remarks:
            names[remark][repr(zone.name)] = None
    counts = account.close("zone") + ("" if account.left_out.total() else ", 0 left out")
    warnings = (f"warning: {file}: {listed(names[remark])}: {remark}." for remark in names)
    return [f"{file}: {counts}.", *warnings]


@dataclass
class _Chooser:
    account: Account
    site: Site
    flight: FlightSpec
    around: Surroundings
    source: object

    def tables(self, zone: Feature) -> list[Table]:
        volumes = list(_volumes_of(zone, self.around, self.account))
        doubts = list(_standing_doubts(zone)) if volumes else []
        tables = _without_repeats([t for v in volumes for t in self._applying(v, zone, doubts)])
        if zone.left_out == WAIVED:
            zone.remarks += (f"left out, {WAIVED}",)
        elif zone.keep_in and not zone.left_out:
            self._check_fence(zone, volumes, tables)
        elif not (zone.left_out or volumes):
            self._check_not_swapped(zone)
        if not tables:
            is_clear = "above or below the flight" if volumes else FAR
            self.account.left_out[zone.left_out or is_clear] += 1
            return []
        self.account.used += 1
        zone.remarks += tuple(f"applies in doubt, as {doubt}" for doubt in doubts if doubt)
        shared = {"name": zone.name, "keep_in": zone.keep_in, "source": self.account.path.name}
        return [table | shared for table in tables]

    def _check_not_swapped(self, zone: Feature) -> None:
        """For a zone that is out of reach."""
        swapped = self.around.projection.origin[::-1]
        part = zone.parts[0]
        nearest = np.clip(swapped, part.rings[0].min(axis=0), part.rings[0].max(axis=0))
        is_near = np.abs(nearest - swapped).max() < 0.1 + part.grow_m / 50_000
        if is_near and np.ptp(swapped) > 1:
            cause = f"zone {zone.name!r} would be here if latitude and longitude were swapped."
            self.account.stop(cause, ("frame", "lat-lon", "If all are"), ("waive", [zone.name]))

    def _applying(self, volume: Volume, zone: Feature, doubts: list[str]) -> list[Table]:
        place, doubt = facts.verdict(volume.limits, self.flight.altitude_m, self.site.ground_amsl_m)
        doubts.append(doubt)
        if facts.is_facility_map(zone.facts):
            zone.remarks += (facts.FACILITY_MAP,)
        if zone.keep_in:
            self._check_fence_heights(volume, zone, doubt if place == "in" else f"it is {place}")
        elif place == "in":
            self._check_start(volume, zone, doubt)
        else:
            gap_m = min(_gap_m(volume.tables, end) for end in (self.flight.start, self.flight.end))
            if place == "over" and gap_m < self.site.margin_m + 1e-9:
                zone.remarks += ("below the flight, but take-off or landing passes through it",)
            return []
        return volume.tables

    def _check_start(self, volume: Volume, zone: Feature, doubt: str) -> None:
        """A huge zone is cut to the site's surroundings, so only here is its true depth known."""
        depth_m = -_gap_m(volume.tables, self.flight.start)
        if depth_m <= 0:
            return
        part = volume.part
        if part.kind == "area":
            depth_m = part.grow_m + self.around.distance_m(part.rings)
        elif part.kind == "line":
            depth_m = part.grow_m - self.around.line(*part.rings).distance(self.around.centre)
        depth = f"{depth_m:.4g} m" if depth_m < 1e4 else f"{depth_m / 1000:,.0f} km"
        offers: list[Offer] = [("site.ground_amsl_m", ...)] if "ground_amsl_m" in doubt else []
        if self.account.found <= _FEW and self.account.kind == "zones":
            paths = *self.site.fences, str(self.account.path)
            folder = self.source.parent if isinstance(self.source, Path) else None
            names = [Path(os.path.relpath(each, folder)).as_posix() for each in paths]
            offers.append(("site.fences", names, "If it is the area to stay in"))
        cause = f"flight.start is {depth} inside zone {zone.name!r}"
        if doubt:
            cause += f", which applies in doubt, as {doubt}"
        self.account.stop(f"{cause}.", *offers, ("waive", [zone.name], "If you are authorised"))

    def _check_fence(self, zone: Feature, volumes: list[Volume], tables: list[Table]) -> None:
        has_area = all(each.part.kind == "area" or each.part.grow_m for each in volumes)
        if len(tables) != 1 or not has_area or _gap_m(tables, self.flight.start) > 0:
            cause = f"flight.start is outside the keep-in fence {zone.name!r}, or it is in pieces."
            self.account.stop(cause, ("waive", [zone.name], "If it is no fence"))

    def _check_fence_heights(self, volume: Volume, zone: Feature, doubt: str) -> None:
        """To keep a fence in doubt is no safe side, as the flight may be above it."""
        unread = volume.limits[1].unread
        named = unread.replace("altitudemode", TOP).split(", ")
        keys = [key for key in named if re.match(r"\d", str(zone.facts.get(key)))]
        if doubt and (keys or not unread):
            offers: list[Offer] = [("columns.ceiling", key) for key in keys]
            if "a unit" in doubt and not keys:
                offers.append(("units.ceiling", "m AGL"))
            cause = f"the flight may be outside the heights of the fence {zone.name!r}: {doubt}."
            self.account.doubt("fence_heights", cause, *offers)


def _standing_doubts(feature: Feature) -> Iterator[str]:
    """Those that leave a zone in force, which is the safe side."""
    if any(feature.facts.get(key) is False for key in ("enable", "enabled", "active")):
        yield "it is marked as switched off, and is taken as active"
    groups = feature.facts, feature.layer.facts, *feature.layer.facts.values()
    if any(facts.is_dated(each) for each in groups if type(each) is dict):
        yield "it has a schedule or dates, and is taken as active"
    for part in feature.parts:
        if "radius" in part.own and str(part.own.get("uomdimensions")).lower() == "ft":
            yield "its heights are in feet, and its radius is taken as metres, the larger reading"
        if part.kind != "area" and not part.grow_m:
            yield "it has no size, so only the margin is kept"


def _shape(table: Table) -> Shape:
    if "center" in table:
        return shapely.Point(table["center"])
    return shapely.Polygon(table["polygon"], table["holes"])


def _gap_m(tables: list[Table], place: tuple[float, float]) -> float:
    """It is negative inside a shape."""
    point = shapely.Point(place)
    shapes = list(map(_shape, tables))
    gaps_m = shapely.distance(shapes, point) - [each.get("radius_m", 0.0) for each in tables]
    return float(np.min(gaps_m - SAME_OUTLINE_M * shapely.contains_properly(shapes, point)))


def _without_repeats(tables: list[Table]) -> list[Table]:
    """A solid in KML lists its roof, its floor and each wall, and all have the same ground."""
    if len(tables) < 2:
        return tables
    shapes = np.array([_shape(table) for table in tables])
    rank = np.argsort(np.argsort(-shapely.area(shapes), kind="stable"))
    is_area = np.array(["polygon" in table for table in tables])
    outer, inner = shapely.STRtree(shapes).query(shapely.buffer(shapes, SAME_OUTLINE_M), "covers")
    repeats = set(inner[(rank[outer] < rank[inner]) & is_area[inner]])
    return [table for index, table in enumerate(tables) if index not in repeats]
