"""The move that the shield allows: the nearest to the action from which it can hold a safe plan.

If the action's own move has none, each limit offers others. A budget offers slower or straighter
ones, and the other UAVs offer swerves. Failing all those, the UAV follows the plan that it holds.
"""

import math

import numpy as np

from uav_env.airspace.geometry import X, Y, is_free, length
from uav_env.basics.jit import leaf, subroutine
from uav_env.shield.plans import (
    ANCHOR,
    UNKNOWN,
    Planner,
    add_stretch,
    has_budgets,
    has_neighbours,
    hold_way_home,
    keeps_separation,
    most_cost,
)
from uav_env.shield.safe_move import best_anchor, safe_position

_BISECTIONS = 5
_LEAST_SLACK = 2e-3  # With less to spare, in cheapest legs, bisection gains nothing.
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


@leaf
def shielded_position(planner: Planner, tx: float, ty: float) -> tuple[float, float, int]:
    """Where the UAV ends this slot, as near to the target t as is safe, and its anchor there."""
    x, y = tx, ty
    anchor = planner.pilot.uav.anchor
    if anchor != UNKNOWN:
        x, y, anchor = safe_position(planner.pilot, planner.slots - 1, tx, ty)
    if not (has_budgets(planner) or has_neighbours(planner)):
        return x, y, anchor  # No limit has anything to check, so the anchor is plan enough.
    return _planned_position(planner, tx, ty, x, y, anchor)


@subroutine
@leaf
def _planned_position(
    planner: Planner, tx: float, ty: float, x: float, y: float, anchor: int
) -> tuple[float, float, int]:
    """Renew the plan, and follow it. The zones and the time allow (x, y), through `anchor`."""
    if anchor != UNKNOWN and planner.slots > 1 and not _hold_move(planner, x, y, anchor):
        if has_budgets(planner):
            _economise(planner, x, y, anchor)
        if has_neighbours(planner):
            _swerve(planner, tx, ty)
    x, y, anchor = _next_of_plan(planner)
    if anchor == UNKNOWN:  # On a detour, there may be places from which the tree has no way.
        anchor = best_anchor(planner.pilot, x, y, planner.slots - 1)
    return x, y, anchor


@leaf
def _next_of_plan(planner: Planner) -> tuple[float, float, int]:
    """The held plan's x, y and anchor at the end of this slot."""
    row = planner.held.plans[planner.e, planner.u, -planner.slots]
    return row[X], row[Y], int(row[ANCHOR])


@leaf
def _hold_via(planner: Planner, x: float, y: float, anchor: int) -> bool:
    """Hold a plan that ends this slot at (x, y). The lines to it and to `anchor` must be free."""
    return hold_way_home(planner, add_stretch(planner, 0, x, y, 1, anchor, False), anchor)


@leaf
def _economise(planner: Planner, x: float, y: float, anchor: int) -> None:
    """Hold a plan that the budgets allow, as near to (x, y) as is found.

    The move is tried on the same heading at each cost's cheapest speed. From the last such move
    that is safe, or else from the held plan's, bisection goes towards (x, y).
    """
    uav = planner.pilot.uav
    rules = planner.held.budgets.rules
    base_x, base_y, _ = _next_of_plan(planner)
    for c in range(len(rules)):
        scale = rules[c].cruise_m / max(length(x - uav.x, y - uav.y), 1e-9)
        qx, qy = uav.x + scale * (x - uav.x), uav.y + scale * (y - uav.y)
        if _hold_move(planner, qx, qy, anchor):
            base_x, base_y = qx, qy
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        if not _has_slack(planner):
            return
        share = (low + high) / 2
        qx, qy = base_x + share * (x - base_x), base_y + share * (y - base_y)
        if _hold_move(planner, qx, qy, anchor):
            low = share
        else:
            high = share


@leaf
def _has_slack(planner: Planner) -> bool:
    rules = planner.held.budgets.rules
    for c in range(len(rules)):
        slack = rules[c].limit - planner.held.planned[planner.e, planner.u, c]
        if slack < _LEAST_SLACK * rules[c].least:
            return False
    return True


@leaf
def _hold_move(planner: Planner, x: float, y: float, anchor: int) -> bool:
    """Hold a plan that ends this slot at (x, y), if one is found."""
    if not has_budgets(planner):
        return _hold_via(planner, x, y, anchor)
    return not _is_too_dear(planner, x, y) and _hold_by_any_way(planner, x, y, anchor)


@leaf
def _hold_by_any_way(planner: Planner, x: float, y: float, anchor: int) -> bool:
    """As `_hold_via` for any point within a step, through `anchor` or else by the shortest way."""
    uav, tree, _, zones = planner.pilot
    if not is_free(uav.x, uav.y, x, y, zones):
        return False
    if is_free(x, y, tree[anchor, X], tree[anchor, Y], zones) and _hold_via(planner, x, y, anchor):
        return True
    best = best_anchor(planner.pilot, x, y, planner.slots - 1)
    return best not in (UNKNOWN, anchor) and _hold_via(planner, x, y, best)


@leaf
def _is_too_dear(planner: Planner, x: float, y: float) -> bool:
    """Whether even a straight and even flight on from (x, y) would break a budget."""
    uav = planner.pilot.uav
    budgets = planner.held.budgets
    legs = planner.slots - 1
    even_m = length(uav.course.end_x - x, uav.course.end_y - y) / legs
    for c in range(len(budgets.rules)):
        total = budgets.spent[planner.e, planner.u, c]
        total += most_cost(budgets, c, length(x - uav.x, y - uav.y))
        total += legs * most_cost(budgets, c, max(even_m, budgets.rules[c].cruise_m))
        if total > budgets.rules[c].limit:
            return True
    return False


@subroutine
@leaf
def _swerve(planner: Planner, x: float, y: float) -> None:
    """Hold a plan through the swerve nearest to (x, y) that is safe, if it beats the held plan."""
    uav = planner.pilot.uav
    step = uav.course.step_m
    leg_m = length(x - uav.x, y - uav.y)
    ux, uy = ((x - uav.x) / leg_m, (y - uav.y) / leg_m) if leg_m else (1.0, 0.0)
    held_x, held_y, _ = _next_of_plan(planner)
    tried = 0  # Bit n is set once swerve n has been tried.
    while True:
        nearest = -1
        least_m = length(held_x - x, held_y - y)
        for n in range(len(_SWERVES)):
            miss_m = length(step * _SWERVES[n, 0] - leg_m, step * _SWERVES[n, 1])
            if miss_m < least_m and not tried >> n & 1:
                nearest = n
                least_m = miss_m
        if nearest < 0:
            return
        tried |= 1 << nearest
        along, across = step * _SWERVES[nearest, 0], step * _SWERVES[nearest, 1]
        qx, qy = uav.x + along * ux - across * uy, uav.y + along * uy + across * ux
        if keeps_separation(planner, add_stretch(planner, 0, qx, qy, 1, UNKNOWN, False)):
            qx, qy, anchor = safe_position(planner.pilot, planner.slots - 1, qx, qy)
            if _hold_via(planner, qx, qy, anchor):
                return
