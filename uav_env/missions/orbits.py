"""Orbits in place of holds, as a rotorcraft takes less power on the move than in hover.

An orbit is a hexagon of plain waypoints, as PX4 rejects a mission that has LOITER_TURNS.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from uav_env.airspace.geometry import TOUCH_M, leg_clearances
from uav_env.basics.jit import Floats
from uav_env.missions.fences import CLEARANCE_M
from uav_env.missions.mission import MAX_ITEMS, Mission
from uav_env.missions.params import PARAMS
from uav_env.missions.stops import SHORTEST_HOLD_S, SLOWEST_MPS
from uav_env.missions.timing import Stop, Timing

_TURNS = np.arange(6) * np.pi / 3
_HEXAGON = np.column_stack([np.cos(_TURNS), -np.sin(_TURNS)])
_SHIFTS = np.vstack([(0, 0), 0.6 * _HEXAGON, 1.2 * _HEXAGON])  # Of an orbit's centre, in radii.


def with_orbits(mission: Mission, widest_m: float) -> Mission:
    """The mission with each hold as the widest orbit, up to `widest_m`, that has room and time."""
    model = mission.flight.scenario.energy
    speed_mps = math.floor(100 * model.endurance_m / model.slot_s + 1e-6) / 100
    if speed_mps < SLOWEST_MPS:
        return mission
    stops = []
    for stop in mission.stops:
        if stop.hold_s <= 2 * SHORTEST_HOLD_S:
            stops.append(stop)
            continue
        laps = _laps(stop.position, widest_m, mission.flight.scenario.airspace.exact)
        orbits = (_orbit(stop, lap, speed_mps, mission.site.acceleration_mps2) for lap in laps)
        stops += next(filter(None, orbits), [stop])
    return replace(mission, stops=stops)


def _laps(place: Floats, widest_m: float, obstacles: Floats) -> Iterator[Floats]:
    """Each (6, 2) lap round or beside `place` that keeps clear of the zones, best first."""
    for radius_m in [each for each in reversed(PARAMS.orbit_radii_m) if each <= widest_m]:
        for centre in place + radius_m * _SHIFTS:
            lap = centre + radius_m * _HEXAGON
            lap = np.roll(lap, -np.linalg.norm(lap - place, axis=1).argmin(), axis=0)
            # The UAV may leave the lap from any corner, and `place` may lie on a zone's margin.
            spokes = np.vstack([(place, corner) for corner in lap])
            is_reached = leg_clearances(spokes, obstacles).min() >= -TOUCH_M
            if is_reached and leg_clearances(lap[[*range(6), 0]], obstacles).min() >= CLEARANCE_M:
                yield lap


def _orbit(hold: Stop, lap: Floats, speed_mps: float, acceleration_mps2: float) -> list[Stop]:
    """As many corners of the lap as the hold has time for, or none if they are too few or many.

    It begins and ends at rest at the hold's place, where the speed can change.
    """

    def stops(corners: int) -> list[Stop]:
        way = [Stop(lap[n % len(lap)], speed_mps) for n in range(corners)]
        back = Stop(hold.position, speed_mps, SHORTEST_HOLD_S)
        return [replace(hold, hold_s=SHORTEST_HOLD_S), *way, back]

    def spare_s(corners: int) -> float:
        return hold.hold_s - Timing(stops(corners), acceleration_mps2).duration_s

    if (after_three_s := spare_s(3)) < 0:
        return []
    side_s = (after_three_s - spare_s(3 + len(lap))) / len(lap)
    corners = 3 + int(after_three_s / side_s)
    if corners > MAX_ITEMS:
        return []
    while (left_s := spare_s(corners)) < 0:  # The way back is longer from some corners.
        corners -= 1
    orbit = stops(corners)
    orbit[-1].hold_s += round(left_s)
    return orbit
