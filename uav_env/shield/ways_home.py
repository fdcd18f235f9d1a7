"""The ways in which a draft is finished: along the route tree, at one pace or another.

A thrifty plan flies at about one speed. If that would be below the cheapest speed, it may fly at
that speed instead, and spend the slots that are left flying to and fro at the end. The other paces
spend the spare slots in different places, so that one of them may miss the other UAVs.
"""

import numpy as np

from uav_env.airspace.geometry import X, Y, length
from uav_env.airspace.route_tree import PARENT, SLOTS, legs_needed
from uav_env.basics.jit import Floats, leaf, subroutine
from uav_env.shield.plans import (
    UNKNOWN,
    Planner,
    add_stretch,
    draft_end,
    flight_cost,
    has_budgets,
    has_neighbours,
    hold_if_safe,
)

_THRIFTY, _EVENLY, _EARLY, _LATE = range(4)
_TINY_M = 1e-9  # Lengths that are divided by count as at least this.


@subroutine
@leaf
def hold_way_home(planner: Planner, size: int, anchor: int) -> bool:
    """Finish the draft's first `size` stretches, and hold the result if any pace is safe.

    The way leads through the waypoint `anchor`, to which the line must be free.
    """
    tree = planner.pilot.tree
    x, y, slots = draft_end(planner, size)
    first_m = length(tree[anchor, X] - x, tree[anchor, Y] - y)
    first_legs = legs_needed(first_m, planner.pilot.uav.course.step_m)
    spare = slots - first_legs - int(tree[anchor, SLOTS])
    if spare < 0:
        return False
    first_pace = _THRIFTY if has_budgets(planner) else _EVENLY
    last_pace = _LATE if spare else _EVENLY
    for pace in range(first_pace, 1 + (last_pace if has_neighbours(planner) else first_pace)):
        if pace == _THRIFTY:
            drafted = _draft_thriftily(planner, size, anchor, spare)
        else:
            waits = spare if pace == _LATE else 0
            drafted = add_stretch(planner, size, x, y, waits, UNKNOWN, False)
            legs = first_legs + (spare if pace == _EVENLY else 0)
            drafted = _draft_hurriedly(planner, drafted, anchor, legs)
        if hold_if_safe(planner, drafted):
            return True
    return False


@leaf
def _draft_hurriedly(planner: Planner, size: int, w: int, legs: int) -> int:
    """Fly to waypoint w in `legs`, go on at full speed, and wait at the end."""
    tree = planner.pilot.tree
    slots = draft_end(planner, size)[2]
    while slots:
        size = add_stretch(planner, size, tree[w, X], tree[w, Y], legs, UNKNOWN, False)
        slots -= legs
        parent = int(tree[w, PARENT])
        legs = int(tree[w, SLOTS] - tree[parent, SLOTS]) if w else slots
        w = parent
    return size


@leaf
def _draft_thriftily(planner: Planner, size: int, anchor: int, spare: int) -> int:
    """Loiter for as many pairs of slots as leave most of the tightest budget."""
    rules = planner.held.budgets.rules
    x, y, slots = draft_end(planner, size)
    route_m = _route_length(x, y, anchor, planner.pilot.tree)
    cruise_m = _TINY_M
    for c in range(len(rules)):
        cruise_m = max(cruise_m, rules[c].cruise_m)
    ideal = (slots - route_m / cruise_m) / 2
    below = min(int(max(ideal, 0.0)), spare // 2)
    most = min(below + 1, spare // 2) if ideal > 0.0 else 0
    best = pairs = 0
    least = np.inf
    while most and pairs <= most:
        drafted = _draft_loitering(planner, size, anchor, route_m, pairs)
        worst = 0.0
        for c in range(len(rules)):
            worst = max(worst, flight_cost(planner, drafted, c) / rules[c].scale)
        if worst < least:
            best = pairs
            least = worst
        # One cost is least near its ideal, or with no loitering. Several may meet in between.
        pairs = max(pairs + 1, below if len(rules) == 1 else 0)
    return _draft_loitering(planner, size, anchor, route_m, best)


@leaf
def _draft_loitering(planner: Planner, size: int, w: int, left_m: float, pairs: int) -> int:
    """Fly a route of `left_m` through waypoint w, and then to and fro `pairs` times."""
    tree = planner.pilot.tree
    x, y, slots = draft_end(planner, size)
    slots -= 2 * pairs
    while slots:
        stretch_m = length(tree[w, X] - x, tree[w, Y] - y)
        legs = slots
        if w:  # Each stretch gets its share of the legs, as far as the speed limit allows.
            fewest = legs_needed(stretch_m, planner.pilot.uav.course.step_m)
            legs = max(int(slots * stretch_m / left_m + 0.5), fewest)
            legs = min(legs, slots - int(tree[w, SLOTS]))
        x, y = tree[w, X], tree[w, Y]
        size = add_stretch(planner, size, x, y, legs, w, False)
        slots -= legs
        left_m = max(left_m - stretch_m, _TINY_M)
        w = int(tree[w, PARENT])
    return add_stretch(planner, size, tree[0, X], tree[0, Y], 2 * pairs, 0, True)


@leaf
def _route_length(x: float, y: float, w: int, tree: Floats) -> float:
    total_m = length(tree[w, X] - x, tree[w, Y] - y)
    while w:
        parent = int(tree[w, PARENT])
        total_m += length(tree[parent, X] - tree[w, X], tree[parent, Y] - tree[w, Y])
        w = parent
    return total_m
