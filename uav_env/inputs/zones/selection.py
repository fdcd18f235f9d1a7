"""Which zones of a site's files apply to a flight, with an account of all the others."""

from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from uav_env.airspace.shapes import REPAIRED, Shape, rings_of
from uav_env.basics.errors import InputError, counted, suggest, toml_line
from uav_env.inputs.file_report import begin, listed, note, note_extent, span
from uav_env.inputs.projection import Projection
from uav_env.inputs.words import name_key
from uav_env.inputs.zones.features import read_zones
from uav_env.inputs.zones.footprint import Surroundings
from uav_env.inputs.zones.heights import verdict
from uav_env.inputs.zones.map_zone import MapZone, Volume
from uav_env.problem.flight_spec import FlightSpec
from uav_env.problem.scenario import MAX_ZONES
from uav_env.problem.site import Reading, Site

Table = dict[str, Any]
_SPARE = 1.1  # Zones are kept for a slightly longer flight too.

_UNKNOWN_SIZE_M = 50_000.0  # A zone whose size can't be read is taken to reach this far.
_SAME_M = 0.05
_FAR, _CLEAR = "out of reach", "above or below the flight"
_NO_AREA, _WAIVED = "with no area (a point, a line or nothing)", "waived"


def select_zones(
    site: Site, flight: FlightSpec, source: object, tell: Callable[[str], None]
) -> tuple[list[Table], Reading]:
    """`[[zones]]` tables, and the record of how they were chosen. `tell` gets each line of it."""
    reach = _SPARE * flight.range_m
    around = Surroundings(Projection(site.origin), flight.start, reach + site.margin_m)
    tables, report = list[Table](), list[str]()
    known: dict[str, str] = {}
    for path in map(Path, dict.fromkeys(site.zones)):
        begin("zones", path)
        chooser, first, read = _Chooser(path, site, flight, around), len(tables), 0
        for zone in read_zones(path, around.projection.origin, site.zone_layer):
            known |= {name_key(name): name for name in zone.names}
            tables += chooser.tables(zone)
            read += 1
            if len(tables) > MAX_ZONES:
                raise InputError(f"{path}: the zones in reach are over the limit of {MAX_ZONES:,}.")
        kept = tables[first:]
        report += (lines := chooser.report(read))
        advice = f"{path.name}: give the ground's height {toml_line('site', 'ground_amsl_m', ...)}"
        for line in lines:
            tell(line)
        if "ground_amsl_m" in "".join(lines):
            tell(f"warning: {advice}")
        note("kept", listed(dict.fromkeys(repr(table["name"]) for table in kept), 40))
        note_extent([p for table in kept for p in table.get("polygon") or [table["center"]]])
        if radii := [table["radius_m"] for table in kept if "radius_m" in table]:
            note("values", f"radii are {span(radii, 'm')}")
    for name in site.waive:
        if name_key(name) not in known:
            hint = suggest(name, known)
            raise InputError(f"{source}: site.waive: no zone is named {name!r}. {hint}")
    return tables, Reading(conditions=site.conditions(flight), reach_m=reach, report=tuple(report))


class _Chooser:
    """For the zones of one file."""

    def __init__(self, path: Path, site: Site, flight: FlightSpec, around: Surroundings) -> None:
        self._path, self._site, self._flight, self._around = path, site, flight, around
        self._waived = set(map(name_key, site.waive))
        self._left_out: Counter[str] = Counter()
        self._notes: dict[str, list[str]] = defaultdict(list)
        self._swapped: list[str] = []

    def tables(self, zone: MapZone) -> list[Table]:
        tables, reason = self._choose(zone)
        if not tables:
            self._left_out[reason] += 1
            if reason in (_WAIVED, _NO_AREA, zone.not_read):
                self._notes[f"left out, {reason}"].append(zone.names[0])
        return tables

    def _choose(self, zone: MapZone) -> tuple[list[Table], str]:
        name = zone.names[0]
        if not zone.restricts:
            return [], "marked NO_RESTRICTION"
        if self._waived & set(map(name_key, zone.names)):
            return [], _WAIVED
        if not zone.volumes:
            return [], zone.not_read or _NO_AREA
        if zone.fault:
            return [], self._refuse_if_near(zone)
        tables, reason, doubts = [], _FAR, list(zone.doubts)
        for volume in zone.volumes:
            if not (shapes := self._shapes(volume, zone)):
                self._check_wrapping(volume, name)
                continue
            if zone.remark:
                self._notes[zone.remark].append(name)
            place, doubt = verdict(
                volume.floor, volume.ceiling, self._flight.altitude_m, self._site.ground_amsl_m
            )
            if place == "in" or zone.keep_in:
                tables += shapes
                outside = "it is a fence, and the flight is outside its heights"
                doubts.append(doubt if place == "in" else outside)
                self._check_depth(volume, zone, shapes)
                continue
            reason = _CLEAR
            if place == "over" and any(map(self._holds_an_end, shapes)):
                self._notes["below the flight, but take-off or landing passes through it"].append(
                    name
                )
        tables = _without_repeats(tables)
        if zone.keep_in and len(tables) != 1:
            raise InputError(
                f"{self._path}: the keep-in fence {name!r} is far from the start, or in pieces. "
                f"Check it, or {self._waiver(name)}"
            )
        for doubt in filter(None, dict.fromkeys(doubts) if tables else ()):
            self._notes[f"applies in doubt, as {doubt}"].append(name)
        if reason == _FAR and not tables and self._is_near_if_swapped(zone.volumes[0]):
            self._swapped.append(name)
        shared = {"name": name, "keep_in": zone.keep_in, "source": self._path.name}
        return [table | shared for table in tables], reason

    def _waiver(self, name: str) -> str:
        return f"waive the zone {toml_line('site', 'waive', [*self._site.waive, name])}"

    def _refuse_if_near(self, zone: MapZone) -> str:
        around = self._around.widened(_UNKNOWN_SIZE_M)
        for volume in zone.volumes:
            near = around.line(np.vstack([volume.rings[0]] * 2)).envelope
            if zone.keep_in or around.reaches(near):
                raise InputError(
                    f"{self._path}: zone {zone.names[0]!r}: {zone.fault}. Correct it, giving a "
                    f"size as radius_m, or {self._waiver(zone.names[0])}"
                )
        self._notes[f"left out as far away, though {zone.fault}"].append(zone.names[0])
        return _FAR

    def _check_wrapping(self, volume: Volume, name: str) -> None:
        is_one_ring = volume.kind == "polygon" and len(volume.rings) <= 1
        if not (is_one_ring and self._around.may_span_the_world(volume.rings)):
            return
        if np.ptp(volume.rings[0][:, 1]) > 20:
            raise InputError(
                f"{self._path}: zone {name!r} is ambiguous: it may cross the antimeridian, or go "
                "round the world and cover this site. Split it at 180° or add corners, or "
                + self._waiver(name)
            )
        self._notes["left out, as it is taken to cross the antimeridian"].append(name)

    def _check_depth(self, volume: Volume, zone: MapZone, shapes: list[Table]) -> None:
        """A huge zone is cut to the site's surroundings, so only here is its true depth known."""
        start = shapely.Point(self._flight.start)
        is_obstacle = volume.kind == "polygon" and not zone.keep_in
        if is_obstacle and any(_shape(s).contains(start) for s in shapes):
            depth_m = self._around.distance_m(volume.rings)
            if depth_m > 1000 + self._flight.range_m:
                raise InputError(
                    f"{self._path}: flight.start is {depth_m / 1000:,.0f} km inside zone "
                    f"{zone.names[0]!r}. Move it, or if you are authorised, "
                    + self._waiver(zone.names[0])
                )

    def _shapes(self, volume: Volume, zone: MapZone) -> list[Table]:
        if volume.kind == "point":
            centre = self._around.projection.to_metres(volume.rings[0])[0]
            near = self._around.reaches_circle(centre, volume.grow_m)
            return [{"center": centre.tolist(), "radius_m": volume.grow_m}] if near else []
        if volume.kind == "line":
            shape, repaired = self._around.line(volume.rings[0]), False
        else:
            shape, repaired = self._around.widened(volume.grow_m).footprint(
                volume.rings, zone.keep_in
            )
        if volume.grow_m and zone.keep_in and volume.kind == "polygon":
            self._notes["a fence, so its buffer was not used"].append(zone.names[0])
        elif (
            volume.grow_m
        ):  # The corners of a buffer's arcs lie on the circle, so it grows a little.
            shape = shape.buffer(volume.grow_m * (1.0 if zone.keep_in else 1.005), quad_segs=8)
        parts = [rings_of(part) for part in shapely.get_parts(shape) if self._around.reaches(part)]
        if parts and repaired:
            self._notes[REPAIRED.rstrip(".")].append(zone.names[0])
        return [
            {"polygon": outer[:-1].tolist(), "holes": [hole[:-1].tolist() for hole in holes]}
            for outer, *holes in parts
        ]

    def _holds_an_end(self, table: Table) -> bool:
        ends = shapely.MultiPoint([self._flight.start, self._flight.end])
        return bool(
            _shape(table).distance(ends) < table.get("radius_m", 0.0) + self._site.margin_m + 1e-9
        )

    def _is_near_if_swapped(self, volume: Volume) -> bool:
        origin, point = self._around.projection.origin, volume.rings[0][0]
        return bool(np.abs(point[::-1] - origin).max() < 0.1 and np.abs(point - origin).max() > 1)

    def report(self, read: int) -> list[str]:
        left_out = self._left_out.total()
        if self._swapped and 2 * len(self._swapped) > read:
            raise InputError(
                f"{self._path}: zone {self._swapped[0]!r} is far away, but would be here if "
                "latitude and longitude were swapped."
            )
        if self._swapped:
            self._notes["left out, but would be near with latitude and longitude swapped"] = (
                self._swapped
            )
        reasons = ", ".join(f"{count} {reason}" for reason, count in self._left_out.most_common())
        counts = f"{counted(read, 'zone')} read, {read - left_out} kept, {left_out} left out"
        lines = [f"{self._path.name}: {counts}{f' ({reasons})' if left_out else ''}."]
        for remark, names in self._notes.items():
            named = listed(map(repr, dict.fromkeys(names)))
            lines.append(f"warning: {self._path.name}: {named}: {remark}.")
        return lines


def _shape(table: Table) -> Shape:
    if "center" in table:
        return shapely.Point(table["center"])
    return shapely.Polygon(table["polygon"], table["holes"])


def _without_repeats(tables: list[Table]) -> list[Table]:
    """A solid in KML lists its roof, its floor and each wall, and all have the same ground."""
    if len(tables) < 2:
        return tables
    shapes = np.array([_shape(table) for table in tables])
    rank = np.argsort(np.argsort(-shapely.area(shapes), kind="stable"))
    is_area = np.array(["polygon" in table for table in tables])
    outer, inner = shapely.STRtree(shapes).query(shapely.buffer(shapes, _SAME_M), "covers")
    repeats = set(inner[(rank[outer] < rank[inner]) & is_area[inner]])
    return [table for index, table in enumerate(tables) if index not in repeats]
