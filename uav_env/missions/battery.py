"""The mission that suits the battery, or else the scenario lines with which there is one."""

import math
from bisect import bisect_left
from decimal import Decimal

import numpy as np

from uav_env.basics.errors import UnsafeMission, toml_line
from uav_env.missions.mission import MAX_ITEMS, Mission
from uav_env.missions.orbits import with_orbits
from uav_env.missions.params import PARAMS
from uav_env.motion.energy import least_energy_j, power_curve
from uav_env.motion.kinematics import leg_lengths
from uav_env.motion.vehicle_spec import JOULES_PER_WH, rounded_up_wh
from uav_env.problem.even_routes import constant_speed

_SHARES = np.linspace(1, 0, 101)  # Of the plan's time, for a mission that must hasten.


def within_battery(held: Mission) -> Mission:
    """`held`, or the same with orbits for its holds where the energy matters.

    Of those that the battery is enough for, it takes the one with the most bits for each joule.

    Raises:
        UnsafeMission: If each is expected to empty the battery.
    """
    scenario = held.flight.scenario
    if not scenario.counts_energy:
        return held
    battery_j = JOULES_PER_WH * (scenario.vehicle.battery_wh or math.inf)
    left_j = battery_j - held.ends_j
    if held.level_j <= min(scenario.energy.battery_j, left_j) and not scenario.utility.is_per_joule:
        return held
    missions = {0.0: held}
    for radius_m in PARAMS.orbit_radii_m:
        orbiting = with_orbits(held, radius_m)
        if orbiting.level_j < held.level_j:
            missions[radius_m] = orbiting
    radii_m = sorted(missions, key=lambda radius_m: _rank(missions[radius_m]))
    for radius_m in radii_m:
        if missions[radius_m].level_j <= left_j:
            return missions[radius_m]
    # If the plan left enough for the climb and the landing, the rest is lost in following it, and
    # a tighter plan may lose as much again.
    if held.flight.energy_j <= left_j and (hastened := _hastened(held, radii_m[0], left_j)):
        return hastened
    best = missions[radii_m[0]]
    remedy = f"The mission takes {energy_in_words(best)}. {_remedy(best, left_j)}"
    raise UnsafeMission("the battery is expected to run out", remedy)


def _hastened(held: Mission, radius_m: float, left_j: float) -> Mission | None:
    """The longest mission that takes at most `left_j`, at no more than the maximum-range speed."""
    scenario = held.flight.scenario
    speeds = np.linspace(0, scenario.flight.max_speed_mps, 101)[1:]
    top_mps = float(speeds[np.argmin(power_curve(speeds, scenario.energy.airframe) / speeds)])

    def mission(share: float) -> Mission:
        return with_orbits(held.hastened(float(share), top_mps), radius_m)

    first = bisect_left(_SHARES, True, key=lambda share: mission(share).level_j <= left_j)
    return mission(_SHARES[first]) if first < len(_SHARES) else None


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


def _remedy(mission: Mission, left_j: float) -> str:
    """`left_j` is what the battery has left for the level flight."""
    scenario = mission.flight.scenario
    spec = scenario.flight
    route = constant_speed(scenario)
    shortest_m = float(leg_lengths(mission.route if route is None else route).sum())
    least_j = least_energy_j(shortest_m, spec.slots, scenario.energy)
    larger_wh = Decimal(rounded_up_wh(1.01 * mission.energy_j))
    if 1.005 * least_j < left_j < mission.flight.energy_j:
        usable_j = max((1 - PARAMS.spare_energy) * left_j, (least_j + left_j) / 2)
        reserve_wh = float(rounded_up_wh(mission.ends_j + left_j - usable_j))
        return (
            f"This plan needs a battery of {larger_wh} Wh. With yours, keep a reserve and plan "
            f"again, {toml_line('vehicle', 'reserve_wh', reserve_wh)}"
        )
    usable_wh = Decimal(str(scenario.vehicle.usable_wh))
    larger = toml_line("vehicle", "battery_wh", float(max(larger_wh, usable_wh)))
    reserve = toml_line("vehicle", "reserve_wh", float(max(larger_wh - usable_wh, Decimal(0))))
    words = f"No reserve_wh is enough, as a flight of {spec.duration_s:g} s can't save that much."
    if duration_s := _shorter_s(mission, left_j, shortest_m):
        words += f"\nPlan a shorter flight, {toml_line('flight', 'duration_s', duration_s)}"
    return f"{words}\nThe same plan needs a larger battery. If you have one,\n{larger}\n{reserve}"


def _shorter_s(mission: Mission, left_j: float, shortest_m: float) -> float | None:
    """A duration that the battery is enough for at any speed, if the end is in reach then."""
    model = mission.flight.scenario.energy
    spec = mission.flight.scenario.flight
    # The power is highest at one end of the range of speeds.
    slot_j = model.of_lengths(np.array([0.0, model.step_m])).max()
    slots = math.floor((1 - PARAMS.spare_energy) * left_j / slot_j)
    is_useful = shortest_m < slots * spec.step_m < spec.range_m
    return round(slots * spec.slot_s, 9) if is_useful else None
