"""The zones of a site's files, each with its shapes in the flight's reach."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from uav_env.airspace.shapes import REPAIRED, rings_of
from uav_env.inputs.account import FAR, Account
from uav_env.inputs.maps.features import Feature, Part, counted_features
from uav_env.inputs.maps.outlines import THIN_M, settle_outlines, widened
from uav_env.inputs.tables.layers import layers_in
from uav_env.inputs.zones.facts import Fault, is_keep_in, size_of
from uav_env.inputs.zones.footprint import Surroundings
from uav_env.inputs.zones.limits import Limits, limits_of
from uav_env.problem.file_keys import Files
from uav_env.problem.site import Site

Table = dict[str, Any]
ZoneFile = tuple[Account, list[Feature]]
_UNKNOWN_SIZE_M = 50_000.0  # A zone whose size can't be read is taken to reach this far.


class Volume(NamedTuple):
    part: Part
    tables: list[Table]  # Its shapes in reach, as `[[zones]]` has them.
    limits: Limits


def read_zones(site: Site, files: Files, around: Surroundings) -> Iterator[ZoneFile]:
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
            features = counted_features(layers_in(account), "zone", account)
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
            settle_outlines([each for each in features if not each.left_out], account)
            yield account, features


def volumes_of(zone: Feature, around: Surroundings, account: Account) -> Iterator[Volume]:
    """Its parts that are in reach. This is slow, so it waits until the zone's turn."""
    for part in zone.parts:
        if not zone.left_out and (tables := _tables(part, zone, around, account)):
            yield Volume(part, tables, limits_of(zone.facts, part.own, account))


def _find_size(zone: Feature, around: Surroundings, account: Account) -> None:
    try:
        keep_in = is_keep_in(zone.facts)
        zone.keep_in = account.kind == "fences" if keep_in is None else keep_in
        for part in zone.parts:
            part.grow_m = size_of(part, zone.facts, account)
    except Fault as fault:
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
