"""The shield for a fleet: each UAV's first backup plan, and the safe move nearest to its action.

The first plans come from prioritised planning with random restarts. In flight, a move is allowed
only if a new backup plan follows from it. Otherwise the UAV swerves, or follows the plan it holds.
"""

import math
from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import TOLERANCE_M, X, Y, length
from uav_env.airspace.route_tree import best_waypoint
from uav_env.airspace.separation import separation_in
from uav_env.basics.jit import Floats, Records, leaf
from uav_env.basics.rng import derive, uniform
from uav_env.shield.backup_plans import (
    Traffic,
    hold_detour,
    hold_direct_plan,
    hold_plan_via,
    may_move,
)
from uav_env.shield.safe_move import Shield, ensure_route_tree, safe_position

_ORDERS = 40  # At take-off the UAVs plan in up to this many orders, before the search is given up.
# In place of a move that isn't safe, these are tried, in steps along it and across it.
_SWERVES = np.array(
    [
        (share * math.cos(math.radians(turn)), side * share * math.sin(math.radians(turn)))
        for share, turns in ((1.0, (20, 45, 70, 95, 130)), (0.5, (15, 60, 100)))
        for turn in turns
        for side in (1, -1)
    ]
    + [(0.75, 0.0), (0.25, 0.0), (0.0, 0.0), (-0.5, 0.0)]
)


class HeldPlans(NamedTuple):
    """One fleet's backup plans. Kernels take None in their place for a lone UAV."""

    plans: Floats  # (U, N + 1, 2). Up to the present slot, they are the paths flown.
    draft: Floats  # (N + 1, 2): the plan that is being tried
    misses: Floats  # Scratch space: how far each swerve is from the move that was asked for.
    separation_m: float


def new_plans(count: int, ends: Floats, slots: int, separation_m: float) -> HeldPlans:
    """Blank plans for `count` fleets with `ends` (U, 2, 2). Each array gets that leading axis."""
    plans, drafts = np.zeros((count, len(ends), slots + 1, 2)), np.zeros((count, slots + 1, 2))
    plans[:, :, 0] = ends[:, 0]
    return HeldPlans(plans, drafts, np.zeros((count, len(_SWERVES))), separation_m)


@leaf
def _traffic(shield: Shield, held: HeldPlans, u: int) -> Traffic:
    return Traffic(held.plans, held.draft, u, held.separation_m, shield.uavs[u].course.step_m)


@leaf
def hold_first_plans(shield: Shield, held: HeldPlans) -> bool:
    """Give every UAV a backup plan at take-off, and return whether that succeeded.

    The UAVs plan in turn. If one finds no way, they all begin again in another order.
    """
    plans, uavs, first, slots = held.plans, len(held.plans), 0, held.plans.shape[1] - 1
    for attempt in range(_ORDERS):
        key = derive(np.uint64(0), attempt)
        for u in range(uavs):
            course = shield.uavs[u].course
            # Until a UAV has a plan, room may be kept at its start and end. NaN is in no one's way.
            for slot in range(slots + 1):
                x, y = course.start_x, course.start_y
                if not attempt % 4 or min(slot, slots - slot) > attempt % 4:
                    x = y = np.nan
                elif 2 * slot > slots:
                    x, y = course.end_x, course.end_y
                plans[u, slot, X], plans[u, slot, Y] = x, y
        u, stride = first, 1 if attempt == 0 or uniform(key, uavs) < 0.5 else uavs - 1
        for turn in range(uavs + 1):
            if turn == uavs:
                return True
            uav, traffic = shield.uavs[u], _traffic(shield, held, u)
            has_plan = hold_direct_plan(uav.x, uav.y, uav.anchor, shield.trees[u], traffic)
            if not has_plan:
                tree = shield.trees[u][: ensure_route_tree(shield, u)]
                has_plan = hold_detour(derive(key, u), tree, shield.obstacles, traffic)
            if not has_plan:
                first = u if uniform(key, uavs + 1) < 0.7 else int(uniform(key, uavs + 2) * uavs)
                break
            u = (u + stride) % uavs
    return False


@leaf
def shielded_position(
    held: HeldPlans | None, shield: Shield, u: int, slot: int, x: float, y: float
) -> tuple[float, float]:
    """Where UAV u ends `slot`: as near to (x, y) as the shield finds a safe place."""
    if held is None:
        return safe_position(shield, u, slot, x, y)
    if slot < len(held.draft) - 1:
        _hold_plan_near(held, shield, u, slot, x, y)
    return held.plans[u, slot, X], held.plans[u, slot, Y]


@leaf
def _hold_plan_near(held: HeldPlans, shield: Shield, u: int, slot: int, x: float, y: float) -> None:
    """Take up a plan through (x, y), or through the nearest swerve that beats the held plan."""
    uav, plan, misses = shield.uavs[u], held.plans[u], held.misses
    traffic = _traffic(shield, held, u)
    tree, step, leg_m = shield.trees[u], traffic.step_m, length(x - uav.x, y - uav.y)
    ux, uy = ((x - uav.x) / leg_m, (y - uav.y) / leg_m) if leg_m else (1.0, 0.0)
    qx, qy, held_miss = x, y, length(plan[slot, X] - x, plan[slot, Y] - y)
    for turn in range(len(misses) + 1 if uav.anchor >= 0 else 0):
        for n in range(len(misses) if turn == 1 else 0):
            misses[n] = length(step * _SWERVES[n, 0] - leg_m, step * _SWERVES[n, 1])
        if turn:
            n = 0
            for other in range(len(misses)):
                n = other if misses[other] < misses[n] else n
            if misses[n] >= held_miss:
                break
            along, across, misses[n] = step * _SWERVES[n, 0], step * _SWERVES[n, 1], np.inf
            qx, qy = uav.x + along * ux - across * uy, uav.y + along * uy + across * ux
            if not may_move(qx, qy, slot, traffic):
                continue
        anchor = uav.anchor
        qx, qy = safe_position(shield, u, slot, qx, qy)
        if hold_plan_via(qx, qy, slot, uav.anchor, tree, traffic):
            return
        uav.anchor = anchor
    # On a detour, the held plan may pass places from which the lone UAV's shield knows no way.
    waypoints = tree[: max(shield.tree_sizes[u], 1)]
    anchor, needed = best_waypoint(plan[slot, X], plan[slot, Y], waypoints, shield.obstacles, step)
    uav.anchor = anchor if needed <= uav.course.slots - slot else -1


@leaf
def comes_too_near(held: HeldPlans | None, uavs: Records, slot: int, has_shield: bool) -> bool:
    """Note where the UAVs have ended `slot`. Return whether they broke the separation in it."""
    if held is None:
        return False
    for u in range(len(uavs)):
        held.plans[u, slot, X], held.plans[u, slot, Y] = uavs[u].x, uavs[u].y
    return not has_shield and separation_in(slot, held.plans) < held.separation_m - TOLERANCE_M
