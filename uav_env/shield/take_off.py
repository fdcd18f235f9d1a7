"""The first plans, by prioritised planning with random restarts.

The UAVs plan in turn. If one finds no way, they all begin again in another order.
"""

import math
from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import X, Y, is_free, length
from uav_env.airspace.route_tree import best_waypoint, legs_needed
from uav_env.basics.jit import Floats, leaf, subroutine
from uav_env.basics.records import RecordsOf
from uav_env.basics.rng import derive, uniform
from uav_env.env_records import Uav
from uav_env.shield.plans import UNKNOWN, HeldPlans, Planner, add_stretch, hold_way_home
from uav_env.shield.safe_move import Airways, ensure_route_tree, pilot_of


class Params(NamedTuple):
    """How long the search goes on before it is given up."""

    orders: int = 40
    detours: int = 400  # For one UAV in one order.
    blame: float = 0.7  # The chance that a UAV that found no way plans first in the next order.
    loiter_headings: int = 16
    loiter_lengths: int = 4


PARAMS = Params()


@leaf
def hold_first_plans(e: int, airways: Airways, held: HeldPlans) -> bool:
    """Give every UAV of env e a plan from its start, and return whether that succeeded."""
    uavs = airways.uavs[e]
    count = len(uavs)
    rules = held.budgets.rules
    cruise_m = 0.0
    for c in range(len(rules)):
        cruise_m = max(cruise_m, rules[c].cruise_m)
    for u in range(count):
        _choose_loiter_point(uavs[u], uavs, cruise_m, pilot_of(e, u, airways).obstacles)
    first = 0
    for attempt in range(PARAMS.orders if count > 1 else 1):
        key = derive(np.uint64(0), attempt)
        _keep_room(attempt % 4, uavs, held.plans[e])
        stride = 1 if attempt == 0 or uniform(key, count) < 0.5 else count - 1
        for turn in range(count):
            u = (first + turn * stride) % count
            planner = Planner(pilot_of(e, u, airways), held, e, u, uavs[u].course.slots)
            has_plan = hold_way_home(planner, 0, uavs[u].anchor)
            if not (has_plan or (count > 1 and _hold_detour(planner, derive(key, u)))):
                break
            if turn == count - 1:
                return True
        is_blamed = uniform(key, count + 1) < PARAMS.blame
        first = u if is_blamed else int(uniform(key, count + 2) * count)
    return False


@leaf
def _choose_loiter_point(uav: Uav, uavs: RecordsOf[Uav], cruise_m: float, zones: Floats) -> None:
    """Find a free leg from the UAV's end, as near to `cruise_m` long as may be.

    The way back to the starts is tried first, as it is the likeliest to be in the users' range. All
    UAVs have that heading in common, so that they can loiter side by side.
    """
    dx = dy = 0.0
    for u in range(len(uavs)):
        dx += uavs[u].course.start_x - uavs[u].course.end_x
        dy += uavs[u].course.start_y - uavs[u].course.end_y
    apart_m = length(dx, dy)
    ux, uy = (dx / apart_m, dy / apart_m) if apart_m else (1.0, 0.0)
    end_x, end_y = uav.course.end_x, uav.course.end_y
    uav.loiter_x, uav.loiter_y = end_x, end_y
    headings = PARAMS.loiter_headings
    for attempt in range(headings * PARAMS.loiter_lengths if cruise_m else 0):
        reach_m = cruise_m * (1 - attempt // headings / PARAMS.loiter_lengths)
        cos = math.cos(attempt * math.tau / headings)
        sin = math.sin(attempt * math.tau / headings)
        x = end_x + reach_m * (ux * cos - uy * sin)
        y = end_y + reach_m * (ux * sin + uy * cos)
        if is_free(end_x, end_y, x, y, zones):
            uav.loiter_x, uav.loiter_y = x, y
            return


@leaf
def _keep_room(kept: int, uavs: RecordsOf[Uav], plans: Floats) -> None:
    """Clear the plans, but keep room for `kept` slots at each start and end. NaN is in no way."""
    for u in range(len(uavs)):
        course = uavs[u].course
        for slot in range(course.slots + 1):
            x, y = course.start_x, course.start_y
            if not kept or min(slot, course.slots - slot) > kept:
                x = y = np.nan
            elif 2 * slot > course.slots:
                x, y = course.end_x, course.end_y
            plans[u, slot, X], plans[u, slot, Y] = x, y


@subroutine
@leaf
def _hold_detour(planner: Planner, key: np.uint64) -> bool:
    """Hold a plan by way of a random place, if one is found. Near places are tried first."""
    uav, tree, _, zones = planner.pilot
    tree = tree[: ensure_route_tree(planner.pilot)]
    step = uav.course.step_m
    dx, dy = tree[0, X] - uav.x, tree[0, Y] - uav.y
    for turn in range(PARAMS.detours):
        along = uniform(key, 5 * turn) if turn % 2 else 0.0
        width = min(planner.held.separation_m * (3 + turn / 10), planner.slots * step / 2)
        x = uav.x + along * dx + width * (uniform(key, 5 * turn + 2) - 0.5)
        y = uav.y + along * dy + width * (uniform(key, 5 * turn + 3) - 0.5)
        if not is_free(uav.x, uav.y, x, y, zones):
            continue
        anchor, home = best_waypoint(x, y, tree, zones, step)
        out = max(legs_needed(length(x - uav.x, y - uav.y), step), 1)
        spare = planner.slots - out - home
        if anchor < 0 or spare < 0:
            continue
        slower = int(spare * uniform(key, 5 * turn + 4) ** 2) if turn % 4 > 1 else 0
        waits = int((spare - slower) * uniform(key, 5 * turn + 1) ** 2)
        size = add_stretch(planner, 0, x, y, out + slower, UNKNOWN, False)
        size = add_stretch(planner, size, x, y, waits, UNKNOWN, False)
        if hold_way_home(planner, size, anchor):
            return True
    return False
