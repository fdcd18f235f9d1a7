"""The missions that suit the batteries, or else the scenario lines with which there are some."""

import math
from bisect import bisect_left
from collections.abc import Callable
from decimal import Decimal

import numpy as np

from uav_env.basics.errors import UnsafeMission, toml_line
from uav_env.missions.mission import MAX_ITEMS, Mission
from uav_env.missions.orbits import with_orbits
from uav_env.missions.params import PARAMS
from uav_env.motion.energy import least_energy_j
from uav_env.motion.kinematics import leg_lengths
from uav_env.motion.vehicle_spec import JOULES_PER_WH, rounded_up_wh
from uav_env.problem.even_routes import constant_speed

_SHARES = np.linspace(1, 0, 101)  # Of the plan's time, for missions that must hasten.
Missions = list[Mission]  # One for each UAV.


def within_battery(held: Missions, with_waits: Callable[[Missions], Missions] = list) -> Missions:
    """The missions `held`, with orbits for their holds where the energy matters.

    Args:
        held: Missions that follow the plan, and hold where it stays.
        with_waits: Adds the holds in which a fleet's UAVs wait for each other.

    Raises:
        UnsafeMission: If a UAV is expected to empty its battery, however it flies.
    """
    waiting = with_waits(held)
    if not held[0].flight.scenario.counts_energy:
        return waiting
    radii_m = list(map(_orbit_radius_m, held, map(_left_j, waiting)))

    def orbiting(missions: Missions) -> Missions:
        return with_waits(list(map(with_orbits, missions, radii_m)))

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
    missions = {0.0: held}
    for radius_m in PARAMS.orbit_radii_m:
        orbiting = with_orbits(held, radius_m)
        if orbiting.level_j < held.level_j:
            missions[radius_m] = orbiting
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
    return (
        f"{words}: {whole_wh - level_wh:.3g} Wh to climb and land, and {level_wh:.4g} Wh in "
        f"between for the planned {mission.flight.energy_j / JOULES_PER_WH:.4g} Wh"
    )


def _remedy(missions: Missions) -> str:
    """The lines hold for every UAV, so each figure is that of the UAV which is worst off."""
    scenario = missions[0].flight.scenario
    spec = scenario.flight
    left_j = min(map(_left_j, missions))
    shortest_m = max(map(_shortest_m, missions))
    least_j = least_energy_j(shortest_m, spec.slots, scenario.energy)
    larger_wh = Decimal(rounded_up_wh(1.01 * max(each.energy_j for each in missions)))
    if 1.005 * least_j < left_j < max(each.flight.energy_j for each in missions):
        usable_j = max((1 - PARAMS.spare_energy) * left_j, (least_j + left_j) / 2)
        reserve_wh = float(rounded_up_wh(_battery_j(missions[0]) - usable_j))
        return (
            f"This plan needs a battery of {larger_wh} Wh. With yours, keep a reserve and plan "
            f"again, {toml_line('vehicle', 'reserve_wh', reserve_wh)}"
        )
    usable_wh = Decimal(str(scenario.vehicle.usable_wh))
    larger = toml_line("vehicle", "battery_wh", float(max(larger_wh, usable_wh)))
    reserve = toml_line("vehicle", "reserve_wh", float(max(larger_wh - usable_wh, Decimal(0))))
    words = f"No reserve_wh is enough, as a flight of {spec.duration_s:g} s can't save that much."
    if duration_s := _shorter_s(missions[0], left_j, shortest_m):
        words += f"\nPlan a shorter flight, {toml_line('flight', 'duration_s', duration_s)}"
    return f"{words}\nThe same plan needs a larger battery. If you have one,\n{larger}\n{reserve}"


def _shortest_m(mission: Mission) -> float:
    route = constant_speed(mission.flight.scenario)
    return float(leg_lengths(mission.route if route is None else route).sum())


def _shorter_s(mission: Mission, left_j: float, shortest_m: float) -> float | None:
    """A duration that the battery is enough for at any speed, if the end is in reach then."""
    model = mission.flight.scenario.energy
    spec = mission.flight.scenario.flight
    # The power is highest at one end of the range of speeds.
    slot_j = model.of_lengths(np.array([0.0, model.step_m])).max()
    slots = math.floor((1 - PARAMS.spare_energy) * left_j / slot_j)
    is_useful = shortest_m < slots * spec.step_m < spec.range_m
    return round(slots * spec.slot_s, 9) if is_useful else None
