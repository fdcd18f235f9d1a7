"""The climb at a start and the descent at an end, which must meet no zone and no building."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import shapely

from uav_env.airspace.shapes import Shape
from uav_env.airspace.zones import Zone
from uav_env.basics.errors import UnsafeMission, toml_line
from uav_env.basics.fields import Point
from uav_env.inputs.account import listed
from uav_env.inputs.zones.selection import low_zones
from uav_env.problem.fleet import ENDS
from uav_env.problem.scenario import Scenario

_VERBS = {"start": "climbs", "end": "lands"}
_BEYOND_M = 1.0  # A moved start or end lies this far outside the margin, so that it can be rounded.


def check_ends(scenario: Scenario) -> None:
    """Raise `UnsafeMission` if a UAV would climb or land through what lies below the flight."""
    site = scenario.site
    assert site is not None
    zones = low_zones(scenario, site)
    uavs = [uav.model_dump() for uav in scenario.team.uavs]
    faults = []
    names = []
    is_mended = True
    can_waive = True
    for number, uav in enumerate(uavs, 1):
        for key in ENDS:
            point = shapely.Point(uav[key])
            met = [each for each in zones if each.outline.dwithin(point, site.margin_m)]
            roofs = [roof for roof in _roofs(scenario, uav[key], 0.0) if roof.intersects(point)]
            things = [f"zone {each.name!r}" for each in met]
            if roofs:
                things.append("a building")
                can_waive = False
            if not things:
                continue
            who = f"UAV {number}" if scenario.fleet else "it"
            faults.append(f"{who} {_VERBS[key]} through {listed(dict.fromkeys(things))}")
            names += [each.name for each in met]
            others = [each[key] for each in uavs if each is not uav]
            place = next(_clear_places(scenario, uav[key], zones, others), None)
            is_mended = is_mended and place is not None
            uav[key] = place or uav[key]
    if not faults:
        return
    is_reached = all(math.dist(*uav.values()) < scenario.flight.range_m for uav in uavs)
    remedy = "No clear place was found in the flight's reach, so choose other ends."
    if is_mended and is_reached:
        moved = (key for key in ENDS if uavs[0][key] != getattr(scenario.flight, key))
        lone = "\n".join(toml_line("flight", key, uavs[0][key]) for key in moved)
        lines = toml_line("fleet", "uavs", uavs) if scenario.fleet else lone
        remedy = f"Move to the nearest clear place and plan again,\n{lines}"
    if can_waive:
        waiver = toml_line("site", "waive", list(dict.fromkeys([*site.waive, *names])))
        remedy += f"\nOr, if you are authorised to enter, waive it {waiver}"
    raise UnsafeMission(f"{', and '.join(faults)}, below the flight", remedy)


def _roofs(scenario: Scenario, point: Point, within_m: float) -> Iterator[Shape]:
    """The outlines of the buildings whose bounding boxes come `within_m` of a point."""
    x, y = point
    for building in scenario.buildings:
        xs, ys = zip(*building.polygon, strict=True)
        if max(min(xs) - x, x - max(xs), min(ys) - y, y - max(ys)) <= within_m:
            yield shapely.make_valid(shapely.Polygon(building.polygon, building.holes))


def _clear_places(
    scenario: Scenario, point: Point, zones: Sequence[Zone], others: Sequence[Point]
) -> Iterator[Point]:
    """Places from which a UAV may climb, apart from the `others`, the nearest to `point` first."""
    assert scenario.site is not None
    reach_m = scenario.flight.range_m / 2
    shapes = [*(zone.outline for zone in zones), *_roofs(scenario, point, reach_m)]
    blocked = shapely.union_all(shapely.buffer(shapes, 1.01 * scenario.site.margin_m + _BEYOND_M))
    border = blocked.boundary & shapely.Point(point).buffer(reach_m)
    places = shapely.get_coordinates(border.segmentize(max(border.length / 1e5, 1.0))).round(1)
    for x, y in places[np.argsort(np.linalg.norm(places - point, axis=1))].tolist():
        is_apart = all(math.dist((x, y), other) >= scenario.separation_m for other in others)
        if is_apart and not scenario.airspace.fault_at((x, y)):
            yield x, y
