"""Shielding with backup plans: each UAV of a fleet holds a plan to its end, and they keep apart.

A plan is a position for every slot. A UAV may leave its plan only for another that keeps the
separation from the others' plans, so following the held ones is always safe.
"""

from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import X, Y, is_free, length
from uav_env.airspace.route_tree import PARENT, SLOTS, best_waypoint, legs_needed
from uav_env.airspace.separation import keeps_apart
from uav_env.basics.jit import Floats, leaf
from uav_env.basics.rng import uniform

EVENLY, EARLY, LATE = range(3)  # How a plan spends its spare slots.
_DETOURS = 400


class Traffic(NamedTuple):
    """One fleet's plans, as one of its UAVs sees them."""

    plans: Floats  # (U, N + 1, 2)
    draft: Floats  # (N + 1, 2): the plan that is being tried
    own: int
    separation_m: float
    step_m: float


@leaf
def _fly_to(x: float, y: float, slot: int, legs: int, traffic: Traffic) -> bool:
    """Go on with the draft from `slot`, straight to (x, y). False if it meets another UAV."""
    plans, draft, own, separation_m, _ = traffic
    px, py = draft[slot, X], draft[slot, Y]
    dx, dy = (x - px) / max(legs, 1), (y - py) / max(legs, 1)
    for leg in range(1, legs + 1):
        qx, qy = x - (legs - leg) * dx, y - (legs - leg) * dy
        if not keeps_apart(px, py, qx, qy, slot + leg, plans, own, separation_m):
            return False
        draft[slot + leg, X], draft[slot + leg, Y] = px, py = qx, qy
    return True


@leaf
def _fly_home(slot: int, anchor: int, pace: int, tree: Floats, traffic: Traffic) -> bool:
    """Finish the draft from `slot`, through the waypoint `anchor`, whose line must be free."""
    last, x, y = len(traffic.draft) - 1, traffic.draft[slot, X], traffic.draft[slot, Y]
    legs = legs_needed(length(tree[anchor, X] - x, tree[anchor, Y] - y), traffic.step_m)
    spare = last - slot - legs - int(tree[anchor, SLOTS])
    if spare < 0 or (spare == 0 and pace != EVENLY):
        return False
    if pace == LATE:
        if not _fly_to(x, y, slot, spare, traffic):
            return False
        slot += spare
    legs += spare * (pace == EVENLY)
    while _fly_to(tree[anchor, X], tree[anchor, Y], slot, legs, traffic):
        slot += legs
        if slot == last:
            return True
        parent = int(tree[anchor, PARENT])
        legs = int(tree[anchor, SLOTS] - tree[parent, SLOTS]) if anchor else last - slot
        anchor = parent
    return False


@leaf
def _hold_way_home(first: int, slot: int, anchor: int, tree: Floats, traffic: Traffic) -> bool:
    """If the draft can be finished from `slot`, it becomes the held plan from `first` on."""
    for pace in (EVENLY, EARLY, LATE):
        if _fly_home(slot, anchor, pace, tree, traffic):
            for n in range(first, len(traffic.draft)):
                traffic.plans[traffic.own, n, X] = traffic.draft[n, X]
                traffic.plans[traffic.own, n, Y] = traffic.draft[n, Y]
            return True
    return False


@leaf
def may_move(x: float, y: float, slot: int, traffic: Traffic) -> bool:
    """Whether the leg that ends `slot` at (x, y) keeps clear of the others."""
    plans, own = traffic.plans, traffic.own
    px, py = plans[own, slot - 1, X], plans[own, slot - 1, Y]
    return keeps_apart(px, py, x, y, slot, plans, own, traffic.separation_m)


@leaf
def hold_plan_via(
    x: float, y: float, slot: int, anchor: int, tree: Floats, traffic: Traffic
) -> bool:
    """Take up a plan that ends `slot` at (x, y), if one is found. The leg there must be free."""
    traffic.draft[slot, X], traffic.draft[slot, Y] = x, y
    return may_move(x, y, slot, traffic) and _hold_way_home(slot, slot, anchor, tree, traffic)


@leaf
def hold_direct_plan(x: float, y: float, anchor: int, tree: Floats, traffic: Traffic) -> bool:
    """Take up a plan from the start (x, y) home through the waypoint `anchor`, if one is found."""
    traffic.draft[0, X], traffic.draft[0, Y] = x, y
    return _hold_way_home(0, 0, anchor, tree, traffic)


@leaf
def hold_detour(key: np.uint64, tree: Floats, obstacles: Floats, traffic: Traffic) -> bool:
    """Take up a plan by way of a random place, if one is found. Near places are tried first.

    `hold_direct_plan` must have failed before, as it puts the start into the draft.
    """
    x, y, step = traffic.draft[0, X], traffic.draft[0, Y], traffic.step_m
    slots, dx, dy = len(traffic.draft) - 1, tree[0, X] - x, tree[0, Y] - y
    for turn in range(_DETOURS):
        along, wait = uniform(key, 5 * turn) * (turn % 2), uniform(key, 5 * turn + 1)
        width = min(traffic.separation_m * (3 + turn / 10), slots * step / 2)
        via_x = x + along * dx + width * (uniform(key, 5 * turn + 2) - 0.5)
        via_y = y + along * dy + width * (uniform(key, 5 * turn + 3) - 0.5)
        if not is_free(x, y, via_x, via_y, obstacles):
            continue
        anchor, home = best_waypoint(via_x, via_y, tree, obstacles, step)
        out = max(legs_needed(length(via_x - x, via_y - y), step), 1)
        spare = slots - out - home
        if anchor < 0 or spare < 0:
            continue
        slower = int(spare * uniform(key, 5 * turn + 4) ** 2) * (turn % 4 > 1)
        out, waits = out + slower, int((spare - slower) * wait**2)
        arrives = _fly_to(via_x, via_y, 0, out, traffic)
        is_there = arrives and _fly_to(via_x, via_y, out, waits, traffic)
        if is_there and _hold_way_home(0, out + waits, anchor, tree, traffic):
            return True
    return False
