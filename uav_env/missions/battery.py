"""The missions that suit the batteries, or else the scenario lines with which there are some.

Orbits take the place of holds, as a rotorcraft takes less power on the move than in hover. An orbit
is a hexagon of plain waypoints, as PX4 rejects a mission that has LOITER_TURNS.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import replace
from decimal import Decimal

import numpy as np

from uav_env.airspace.geometry import TOUCH_M, directions, leg_clearances
from uav_env.basics.errors import UnsafeMission, toml_line
from uav_env.basics.jit import Floats
from uav_env.missions.fences import CLEARANCE_M
from uav_env.missions.mission import MAX_ITEMS, SHORTEST_HOLD_S, SLOWEST_MPS, Mission
from uav_env.missions.params import PARAMS
from uav_env.missions.timing import Stop, Timing
from uav_env.motion.energy import JOULES_PER_WH, least_energy_j, rounded_up_wh
from uav_env.motion.kinematics import leg_lengths
from uav_env.problem.even_routes import constant_speed

_SHARES = np.linspace(1, 0, 101)  # Of the plan's time, for missions that must hasten.
Missions = list[Mission]  # One for each UAV.

_HEXAGON = directions(6) * (1, -1)
_SHIFTS = np.vstack([(0, 0), 0.6 * _HEXAGON, 1.2 * _HEXAGON])  # Of an orbit's centre, in radii.


def within_battery(held: Missions, with_waits: Callable[[Missions], Missions]) -> Missions:
    """The missions `held`, with orbits for their holds where the energy matters.

    `with_waits` adds the holds in which a fleet's UAVs wait for each other.
    """
    waiting = with_waits(held)
    if not held[0].flight.scenario.counts_energy:
        return waiting
    radii_m = list(map(_orbit_radius_m, held, map(_left_j, waiting)))

    def orbiting(missions: Missions) -> Missions:
        return with_waits(list(map(_with_orbits, missions, radii_m)))

    def hastened(share: float) -> Missions:
        return orbiting([each.hastened(float(share)) for each in held])

    missions = orbiting(held)
    if _all_fit(missions):
        return missions
    # If the plan left enough for the climb and the landing, the rest is lost in following it, and
    # a tighter plan may lose as much again. A fleet hastens as one, so that it keeps its order.
    if all(each.flight.energy_j <= _left_j(each) for each in waiting):
        first = bisect_left(_SHARES, True, key=lambda share: _all_fit(hastened(share)))
        if first < len(_SHARES):
            return hastened(_SHARES[first])
    uav = int(np.argmax([each.energy_j for each in missions]))
    whose = f" of UAV {uav + 1}" if len(missions) > 1 else ""
    remedy = f"The mission takes {energy_in_words(missions[uav])}. {_remedy(missions)}"
    raise UnsafeMission(f"the battery{whose} is expected to run out", remedy)


def _battery_j(mission: Mission) -> float:
    return JOULES_PER_WH * (mission.flight.scenario.vehicle.battery_wh or math.inf)


def _all_fit(missions: Missions) -> bool:
    return all(each.energy_j <= _battery_j(each) for each in missions)


def _left_j(mission: Mission) -> float:
    """What the battery has for following the plan, beside the climb, the waits and the landing."""
    return _battery_j(mission) - mission.ends_j - mission.waits_s * mission.hover_w


def _orbit_radius_m(held: Mission, left_j: float) -> float:
    """That of the best mission which takes at most `left_j`, or else of the best. 0 is a hold."""
    scenario = held.flight.scenario
    if held.level_j <= min(scenario.energy.battery_j, left_j) and not scenario.utility.is_per_joule:
        return 0.0
    orbiting = ((radius_m, _with_orbits(held, radius_m)) for radius_m in PARAMS.orbit_radii_m)
    missions = {0.0: held} | {r: each for r, each in orbiting if each.level_j < held.level_j}
    return min(missions, key=lambda r: (missions[r].level_j > left_j, _rank(missions[r])))


def _rank(mission: Mission) -> tuple[bool, int, float]:
    """The lowest is the best. Changes of speed, the climb and the landing are items too."""
    is_too_long = len(mission.stops) > 0.9 * MAX_ITEMS
    return is_too_long, mission.added_outages, -mission.flown.throughput / mission.level_j


def energy_in_words(mission: Mission) -> str:
    """The whole mission's energy, its parts, and its share of any battery."""
    whole_wh = mission.energy_j / JOULES_PER_WH
    level_wh = mission.level_j / JOULES_PER_WH
    words = f"{whole_wh:.4g} Wh"
    if battery_wh := mission.flight.scenario.vehicle.battery_wh:
        words += f", which is {whole_wh / battery_wh:.0%} of the battery's {battery_wh:g} Wh"
    planned_wh = mission.flight.energy_j / JOULES_PER_WH
    between = f"{level_wh:.4g} Wh in between for the planned {planned_wh:.4g} Wh"
    return f"{words}: {whole_wh - level_wh:.3g} Wh to climb and land, and {between}"


def _remedy(missions: Missions) -> str:
    """The lines hold for every UAV, so each figure is that of the UAV which is worst off."""
    scenario = missions[0].flight.scenario
    spec = scenario.flight
    left_j = min(map(_left_j, missions))
    routes = ((constant_speed(each.flight.scenario), each.route) for each in missions)
    shortest_m = max(leg_lengths(own if even is None else even).sum() for even, own in routes)
    least_j = least_energy_j(shortest_m, spec.slots, scenario.energy)
    larger_wh = Decimal(rounded_up_wh(1.01 * max(each.energy_j for each in missions)))
    if 1.005 * least_j < left_j < max(each.flight.energy_j for each in missions):
        usable_j = max((1 - PARAMS.spare_energy) * left_j, (least_j + left_j) / 2)
        reserve_wh = float(rounded_up_wh(_battery_j(missions[0]) - usable_j))
        advice = f"keep a reserve and plan again, {toml_line('vehicle', 'reserve_wh', reserve_wh)}"
        return f"This plan needs a battery of {larger_wh} Wh. With yours, {advice}"
    usable_wh = Decimal(str(scenario.vehicle.usable_wh))
    larger = toml_line("vehicle", "battery_wh", float(max(larger_wh, usable_wh)))
    reserve = toml_line("vehicle", "reserve_wh", float(max(larger_wh - usable_wh, Decimal(0))))
    words = f"No reserve_wh is enough, as a flight of {spec.duration_s:g} s can't save that much."
    # The power is highest at one end of the range of speeds, so these slots fit at any speed.
    slot_j = scenario.energy.of_lengths(np.array([0.0, spec.step_m])).max()
    slots = math.floor((1 - PARAMS.spare_energy) * left_j / slot_j)
    if shortest_m < slots * spec.step_m < spec.range_m:
        duration_s = round(slots * spec.slot_s, 9)
        words += f"\nPlan a shorter flight, {toml_line('flight', 'duration_s', duration_s)}"
    return f"{words}\nThe same plan needs a larger battery. If you have one,\n{larger}\n{reserve}"


def _with_orbits(mission: Mission, widest_m: float) -> Mission:
    """The mission with each hold as the widest orbit, up to `widest_m`, that has room and time."""
    scenario = mission.flight.scenario
    speed_mps = math.floor(100 * scenario.energy.endurance_m / scenario.flight.slot_s + 1e-6) / 100
    if speed_mps < SLOWEST_MPS:
        return mission
    stops = []
    for stop in mission.stops:
        has_time = stop.hold_s > 2 * SHORTEST_HOLD_S
        laps = _laps(stop.position, widest_m, scenario.airspace.exact) if has_time else ()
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
    """As many corners of the lap as the hold has time for, or none if they are too few or many."""

    def stops(corners: int) -> list[Stop]:
        # It begins and ends at rest at the hold's place, where the speed can change.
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
