"""The backup plans that a fleet's shield holds at take-off, from three searches of rising cost."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from uav_env.airspace.geometry import TOUCH_M, leg_clearances
from uav_env.basics.errors import InputError, NoRouteError
from uav_env.basics.jit import Bools, Floats, leaf
from uav_env.problem.family import Family
from uav_env.problem.scenario import Scenario
from uav_env.shield.fleet import hold_first_plans
from uav_env.shield.prioritised_planning import Limits, first_plans
from uav_env.simulation.building import build
from uav_env.simulation.fleet_state import plans_in
from uav_env.simulation.reset import reset
from uav_env.simulation.state import State, shield_in


class FirstPlans:
    """The source of each episode's first plans. A scenario's never change, so they are kept."""

    def __init__(self, source: Scenario | Family) -> None:
        self._source, self._kept = source, list[Floats]()

    def hold(self, which: Bools, state: Any, scenario_of: Callable[[int], Scenario]) -> None:
        """Give `which` envs of `state` their plans, after their reset."""
        source, plans, unplanned = self._source, state.fleet.held.plans, which.copy()
        if self._kept:
            plans[which] = self._kept
            return
        _plan_quickly(unplanned, tuple(state))
        for e in np.flatnonzero(unplanned):
            if (found := _searched_plans(scenario_of(int(e)))) is None:
                raise NoRouteError(
                    f"{source.name}: the shield finds no set of plans that takes every UAV to its "
                    f"end in {source.flight.duration_s:g} s and keeps them {source.separation_m:g} "
                    "m apart. Raise duration_s, lower separation_m, or pass shield=False."
                )
            plans[e] = found
        self._kept = [plans[which.argmax()].copy()] * isinstance(source, Scenario)


def held_plans(scenario: Scenario, is_thorough: bool = True) -> Floats | None:
    """The legal paths (U, N + 1, 2) that the shield would hold at take-off, if it finds any."""
    scenario = scenario.replace(battery_wh=None, reserve_wh=0) if scenario.leg_costs else scenario
    state: Any = build(scenario, 1, True, None, None, False)[0]
    if reset(unplanned := np.ones(1, np.bool_), tuple(state)):
        return None
    _plan_quickly(unplanned, tuple(state))
    if not unplanned[0]:
        return np.array(state.fleet.held.plans[0])
    return _searched_plans(scenario) if is_thorough else None


@leaf
def _plan_quickly(which: Bools, arrays: tuple) -> None:
    """Run the shield's quick search in `which` envs, and unmark those where it succeeds."""
    state = State(*arrays)
    for e in range(len(which)):
        held: Any = plans_in(e, state.fleet)
        which[e] = which[e] and not hold_first_plans(shield_in(e, state), held)


def _searched_plans(scenario: Scenario) -> Floats | None:
    if (plans := _fanned_plans(scenario)) is not None:
        return plans
    spec, zones = scenario.flight, scenario.obstacles()
    limits = Limits(scenario.ends, zones, spec.slots, spec.vehicle, scenario.separation_m)
    return first_plans(limits)


def _fanned_plans(scenario: Scenario) -> Floats | None:
    """Plans in which the UAVs first spread out together, as they can't leave a tight row singly.

    A formation that only grows keeps its separation. They close up likewise at the end.
    """
    spec, ends, obstacles = scenario.flight, scenario.ends, scenario.obstacles()
    outwards = ends - ends.mean(axis=0)
    for growth in (0.25, 0.6, 1.5):
        wide = ends + growth * outwards
        legs = math.ceil(growth * np.linalg.norm(outwards, axis=2).max() / spec.step_m)
        site = scenario.site and scenario.site.without_files()
        uavs = [{"start": start, "end": end} for start, end in wide]
        with suppress(InputError):
            duration_s = (spec.slots - 2 * legs) * spec.slot_s
            spread_out = scenario.replace(uavs=uavs, duration_s=duration_s, site=site)
            if (middle := held_plans(spread_out, False)) is None:
                continue
            fans = np.linspace(ends, wide, legs + 1, axis=2)[:, :, :-1]
            plans = np.concatenate([fans[:, 0], middle, fans[:, 1, ::-1]], axis=1)
            if min(leg_clearances(plan, obstacles).min() for plan in plans) >= -TOUCH_M:
                return plans
    return None
