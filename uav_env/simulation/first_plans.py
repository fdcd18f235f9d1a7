"""The plans that the shield holds at take-off, from searches of rising cost."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from uav_env.airspace.geometry import TOUCH_M, leg_clearances
from uav_env.basics.errors import InputError, NoRouteError
from uav_env.basics.jit import Bools, Floats, Ints, leaf
from uav_env.basics.teamwork import share
from uav_env.motion.energy import Energy
from uav_env.motion.leg_cost import LegCost
from uav_env.problem.even_routes import constant_speed
from uav_env.problem.family import Family
from uav_env.problem.scenario import Scenario
from uav_env.shield.plans import ANCHOR, UNKNOWN, HeldPlans, scale_of
from uav_env.shield.prioritised_planning import Limits, first_plans
from uav_env.shield.safe_move import Airways, best_anchor, pilot_of
from uav_env.shield.take_off import hold_first_plans
from uav_env.simulation.stage import Compiled
from uav_env.simulation.state import State, limited_costs, new_shield, scenario_in

_FORGIVEN = 0.99  # Of the scorer's tolerance. The rest is left for rounding.
_GROWTHS = (0.25, 0.6, 1.5)  # By how much a formation may spread out.


@leaf
def _find_anchors(e: int, airways: Airways, is_found: Bools) -> None:
    is_found[e] = True
    for u in range(airways.uavs.shape[1]):
        pilot = pilot_of(e, u, airways)
        uav = pilot.uav
        uav.anchor = best_anchor(pilot, uav.x, uav.y, uav.course.slots)
        is_found[e] = is_found[e] and uav.anchor != UNKNOWN


@leaf
def _plan_quickly(e: int, airways: Airways, held: HeldPlans, is_found: Bools) -> None:
    is_found[e] = hold_first_plans(e, airways, held)


class HoldFirstPlans:
    """The stage that gives each UAV its anchor and any plan, or raises `NoRouteError`."""

    def __init__(self, source: Scenario | Family, state: State) -> None:
        self._source = source
        self._state = state
        self._is_found = np.zeros(len(state.core.episodes), np.bool_)
        self._find_anchors = Compiled(_find_anchors, state.airways, self._is_found)
        self._plan_quickly = Compiled(_plan_quickly, state.airways, state.held, self._is_found)
        self._kept: list[np.ndarray] = []  # A scenario's first plans never change.

    def run(self, envs: Ints) -> None:
        held = self._state.held
        if self._kept:
            self._state.core.uavs[envs], held.plans[envs], held.planned[envs] = self._kept
            return
        share([self._find_anchors], envs, self._state.is_helped)
        if np.count_nonzero(self._is_found[envs]) < len(envs):
            raise self._no_route()
        if not held.plans.size:
            return
        share([self._plan_quickly], envs, self._state.is_helped)
        for e in envs[~self._is_found[envs]]:
            self._plan_thoroughly(int(e))
        if isinstance(self._source, Scenario) and len(envs):
            tables = self._state.core.uavs, held.plans, held.planned
            self._kept = [table[envs[0]].copy() for table in tables]

    def _plan_thoroughly(self, e: int) -> None:
        scenario = scenario_in(e, self._source, self._state)
        costs = limited_costs(scenario)
        paths = _searched_plans(scenario, costs)
        if paths is None:
            raise NoRouteError(
                f"{self._source.name}: the shield finds no set of plans that takes every UAV to "
                f"its end in {scenario.flight.duration_s:g} s and keeps them "
                f"{scenario.separation_m:g} m apart. Raise duration_s, lower separation_m, or pass "
                "shield=False."
            )
        held = self._state.held
        for c, cost in enumerate(costs):
            held.planned[e, :, c] = cost.of_paths(paths)
            if not _fits(paths, [cost]):
                given, enough = cost.setting_for(held.planned[e, :, c].max())
                raise NoRouteError(
                    f"{scenario.name}: vehicle.{cost.key} = {given:.10g} is too small for the "
                    f"shield to reach the end. Raise it to {enough}, or pass shield=False."
                )
        held.plans[e, ..., :ANCHOR] = paths
        held.plans[e, ..., ANCHOR] = UNKNOWN

    def _no_route(self) -> NoRouteError:
        flight = self._source.flight
        whose = f", {math.dist(flight.start, flight.end):,.0f} m apart,"
        if len(self._source.ends) > 1:
            whose = " for one of the UAVs"
        return NoRouteError(
            f"{self._source.name}: the shield finds no route from start to end{whose} that avoids "
            f"the zones and fits in {flight.duration_s:g} s. Raise duration_s or max_speed_mps, or "
            "pass shield=False."
        )


def held_plans(scenario: Scenario) -> Floats | None:
    """The legal paths (U, N + 1, 2) that the shield would hold at take-off, if it finds any."""
    costs = limited_costs(scenario)
    paths = _quick_plans(scenario, costs, are_limited=True)
    if paths is None:
        paths = _searched_plans(scenario, costs)
    return paths if paths is not None and _fits(paths, costs) else None


def cheapest_route(scenario: Scenario) -> Floats | None:
    """The way to the end that the shield finds cheapest, if there is a way.

    It takes the least fraction of the tightest limit on a leg cost, or with no limit the least
    energy. It ignores the users, and may break a limit.

    Returns:
        (N + 1, 2) in metres, or a fleet's (U, N + 1, 2), which keep their separation.
    """
    costs = limited_costs(scenario) or (Energy.of(scenario.vehicle, scenario.flight.vehicle),)
    paths = _searched_plans(scenario, costs)
    return None if paths is None else paths.reshape(*scenario.uav_axis, -1, 2)


def _fits(paths: Floats, costs: Sequence[LegCost]) -> bool:
    return all(
        cost.of_paths(paths).max() <= cost.limit + _FORGIVEN * cost.tolerance for cost in costs
    )


def _quick_plans(scenario: Scenario, costs: Sequence[LegCost], are_limited: bool) -> Floats | None:
    """The plans of the shield's own search. They save on `costs`, and may keep their limits."""
    airways, held = new_shield(scenario, costs)
    if not are_limited:
        held.budgets.rules["limit"][:] = math.inf
    is_found = np.zeros(1, np.bool_)
    Compiled(_find_anchors, airways, is_found).run(np.arange(1))
    if is_found[0]:
        Compiled(_plan_quickly, airways, held, is_found).run(np.arange(1))
    return held.plans[0, ..., :ANCHOR].copy() if is_found[0] else None


def _searched_plans(scenario: Scenario, costs: Sequence[LegCost]) -> Floats | None:
    """The cheapest paths (U, N + 1, 2) that are found to keep all but the limits of `costs`."""
    spec = scenario.flight
    zones = scenario.obstacles()
    limits = Limits(scenario.ends, zones, spec.slots, spec.vehicle, scenario.separation_m)
    found = []
    if costs:
        found = [_quick_plans(scenario, costs, are_limited=False), _even_plans(scenario, limits)]
    is_solved = any(paths is not None and _fits(paths, costs) for paths in found)
    if len(scenario.ends) > 1 and not is_solved:
        fanned = _fanned_plans(scenario, costs)
        found.append(fanned)
        if fanned is None or not _fits(fanned, costs):
            found.append(first_plans(limits))

    def worst_fraction(paths: Floats) -> float:
        return max((cost.of_paths(paths).max() / scale_of(cost) for cost in costs), default=0.0)

    return min((paths for paths in found if paths is not None), key=worst_fraction, default=None)


def _even_plans(scenario: Scenario, limits: Limits) -> Floats | None:
    """The route tree is laid out for full speed, so routes for a lower speed may cut closer."""
    if not scenario.fleet:
        path = constant_speed(scenario)
        return None if path is None else path[None]
    routes = [constant_speed(scenario.alone(u)) for u in range(len(scenario.ends))]
    if any(route is None for route in routes):
        return None
    paths = np.array(routes)
    return paths if limits.hold_for(paths) else None


def _fanned_plans(scenario: Scenario, costs: Sequence[LegCost]) -> Floats | None:
    """Plans in which the UAVs first spread out together, as they can't leave a tight row singly.

    A formation that only grows keeps its separation. They close up likewise at the end.
    """
    spec = scenario.flight
    ends = scenario.ends
    obstacles = scenario.obstacles()
    outwards = ends - ends.mean(axis=0)
    site = scenario.site and scenario.site.without_files()
    for growth in _GROWTHS:
        wide = ends + growth * outwards
        legs = math.ceil(growth * np.linalg.norm(outwards, axis=2).max() / spec.step_m)
        uavs = [{"start": start, "end": end} for start, end in wide]
        with suppress(InputError):
            duration_s = (spec.slots - 2 * legs) * spec.slot_s
            spread_out = scenario.replace(uavs=uavs, duration_s=duration_s, site=site)
            if (middle := _quick_plans(spread_out, costs, are_limited=False)) is None:
                continue
            fans = np.linspace(ends, wide, legs + 1, axis=2)[:, :, :-1]
            plans = np.concatenate([fans[:, 0], middle, fans[:, 1, ::-1]], axis=1)
            if min(leg_clearances(plan, obstacles).min() for plan in plans) >= -TOUCH_M:
                return plans
    return None
