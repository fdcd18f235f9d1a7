"""The shield under a battery: it holds a backup plan that fits both the time and the charge.

A move is allowed only if a new backup plan follows from it. A plan follows the route tree home at
about one speed. If that would be below the maximum-endurance speed, it may fly at that speed
instead, and spend the slots that are left flying to and fro at the end.
"""

import math
from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import X, Y, is_free, length
from uav_env.airspace.route_tree import PARENT, SLOTS, best_waypoint, legs_needed
from uav_env.basics.jit import Floats, Record, leaf
from uav_env.motion.energy import EnergyModel, least_energy_j, leg_energy_j
from uav_env.shield.safe_move import Shield, ensure_route_tree, safe_position

ANCHOR = 2  # A plan's column for the anchor at each position, or -1 where that isn't known.
BACKUP = np.dtype(
    [
        ("energy_j", "f8"),  # What the whole flight takes if the plan is followed.
        ("loiter_x", "f8"),  # The UAV can fly to and fro between the end and this point.
        ("loiter_y", "f8"),
        ("loiter_j", "f8"),  # The energy of one such leg.
    ]
)
_HEADINGS, _SHORTENINGS = 16, 4  # So many legs are tried in the search for room to loiter.
_BISECTIONS = 5
_NO_SLACK = 2e-3  # With less to spare than this part of a slot's energy, bisection gains nothing.


class Backup(NamedTuple):
    """One lone UAV's backup plan."""

    plan: Floats  # (N + 1, 3): x, y and the anchor. Only the slots to come are meaningful.
    notes: Record  # BACKUP
    model: EnergyModel


class _Route(NamedTuple):
    """A way home from (x, y) through a waypoint of the tree, with `slots` left."""

    x: float
    y: float
    anchor: int
    slots: int


@leaf
def _leg_j(length_m: float, model: EnergyModel) -> float:
    return leg_energy_j(length_m, model.slot_s, model.airframe)


@leaf
def _route_length(route: _Route, tree: Floats) -> float:
    x, y, w, total_m = route.x, route.y, route.anchor, 0.0
    while True:
        total_m += length(tree[w, X] - x, tree[w, Y] - y)
        if w == 0:
            return total_m
        x, y, w = tree[w, X], tree[w, Y], int(tree[w, PARENT])


@leaf
def _fly_route(
    route: _Route, left_m: float, legs: int, tree: Floats, backup: Backup, is_held: bool
) -> float:
    """The energy of flying a route of `left_m` in `legs`, and of loitering for the other slots.

    If the plan `is_held`, its positions are written down.
    """
    plan, notes, model = backup.plan, backup.notes, backup.model
    x, y, w, slot = route.x, route.y, route.anchor, len(plan) - 1 - route.slots
    energy_j = (route.slots - legs) * notes.loiter_j
    while legs:
        dx, dy = tree[w, X] - x, tree[w, Y] - y
        stretch_m, count = length(dx, dy), legs
        if w:  # Each stretch gets its share of the legs, as far as the speed limit allows.
            count = int(legs * stretch_m / left_m + 0.5)
            count = min(
                max(count, legs_needed(stretch_m, model.step_m)), legs - int(tree[w, SLOTS])
            )
        if count:
            energy_j += count * _leg_j(stretch_m / count, model)
        for n in range(1, count + 1 if is_held else 0):
            share = (count - n) / count
            plan[slot + n, X], plan[slot + n, Y] = tree[w, X] - share * dx, tree[w, Y] - share * dy
            plan[slot + n, ANCHOR] = w
        slot, legs, left_m = slot + count, legs - count, max(left_m - stretch_m, 1e-9)
        x, y, w = tree[w, X], tree[w, Y], int(tree[w, PARENT])
    for n in range(slot + 1, len(plan) if is_held else 0):
        is_away = (len(plan) - n) % 2 == 0
        plan[n, X] = notes.loiter_x if is_away else tree[0, X]
        plan[n, Y] = notes.loiter_y if is_away else tree[0, Y]
        plan[n, ANCHOR] = 0
    return energy_j


@leaf
def _hold_plan(route: _Route, used_j: float, limit_j: float, tree: Floats, backup: Backup) -> bool:
    """Take up a plan along `route`, if the flight then takes at most `limit_j` in all.

    The route's first stretch must be free, and the flight up to it takes `used_j`.
    """
    model, w = backup.model, route.anchor
    first_m = length(tree[w, X] - route.x, tree[w, Y] - route.y)
    fewest = legs_needed(first_m, model.step_m) + int(tree[w, SLOTS])
    if fewest > route.slots:
        return False
    total_m, legs, least_j = _route_length(route, tree), route.slots, np.inf
    # Loitering takes slots in pairs. Both numbers of pairs round the ideal one are tried, and none.
    ideal = (route.slots - total_m / max(model.endurance_m, 1e-9)) / 2
    most = (route.slots - fewest) // 2
    below = min(int(max(ideal, 0.0)), most)
    for turn in range(3 if ideal > 0.0 else 1):
        pairs = min(below + turn - 1, most) if turn else 0
        energy_j = _fly_route(route, total_m, route.slots - 2 * pairs, tree, backup, False)
        if energy_j < least_j:
            legs, least_j = route.slots - 2 * pairs, energy_j
    if not used_j + least_j <= limit_j:
        return False
    backup.notes.energy_j = used_j + _fly_route(route, total_m, legs, tree, backup, True)
    slot = len(backup.plan) - 1 - route.slots
    backup.plan[slot, X], backup.plan[slot, Y], backup.plan[slot, ANCHOR] = route.x, route.y, w
    return True


@leaf
def _hold_plan_from(
    route: _Route, used_j: float, limit_j: float, shield: Shield, backup: Backup
) -> bool:
    """As `_hold_plan`, through the route's anchor if that will do, or else by the shortest way."""
    x, y, anchor, slots = route
    tree, zones, model = shield.trees[0], shield.obstacles, backup.model
    if used_j + least_energy_j(length(tree[0, X] - x, tree[0, Y] - y), slots, model) > limit_j:
        return False
    is_seen = anchor >= 0 and is_free(x, y, tree[anchor, X], tree[anchor, Y], zones)
    for is_searched in (False, True):
        if is_searched:
            size = (
                1 if is_free(x, y, tree[0, X], tree[0, Y], zones) else ensure_route_tree(shield, 0)
            )
            best = best_waypoint(x, y, tree[:size], zones, model.step_m)[0]
            is_seen, anchor = best >= 0 and best != anchor, best
        if is_seen and _hold_plan(_Route(x, y, anchor, slots), used_j, limit_j, tree, backup):
            return True
    return False


@leaf
def _hold_plan_via(x: float, y: float, slot: int, shield: Shield, backup: Backup) -> bool:
    """Take up a plan that ends `slot` at (x, y), if one fits."""
    uav, model = shield.uavs[0], backup.model
    used_j = uav.energy_j + _leg_j(length(x - uav.x, y - uav.y), model)
    route = _Route(x, y, uav.anchor, uav.course.slots - slot)
    return is_free(uav.x, uav.y, x, y, shield.obstacles) and _hold_plan_from(
        route, used_j, model.battery_j, shield, backup
    )


@leaf
def charged_position(
    shield: Shield, backup: Backup, slot: int, x: float, y: float
) -> tuple[float, float]:
    """Where the UAV ends `slot`: as near to (x, y) as the zones, the time and the charge allow.

    A move that takes too much is tried on the same heading at the maximum-endurance speed. From
    that move, or else from the held plan's, bisection goes as far towards (x, y) as is safe.
    """
    uav, plan, model = shield.uavs[0], backup.plan, backup.model
    if uav.anchor >= 0 and slot < uav.course.slots:
        x, y = safe_position(shield, 0, slot, x, y)
        leg_m, low, high = length(x - uav.x, y - uav.y), 0.0, 1.0
        base_x, base_y = plan[slot, X], plan[slot, Y]
        for turn in range(2 + _BISECTIONS):
            share, scale = (low + high) / 2, model.endurance_m / max(leg_m, 1e-9)
            if turn == 0:
                qx, qy = x, y
            elif turn == 1:
                qx, qy = uav.x + scale * (x - uav.x), uav.y + scale * (y - uav.y)
            elif model.battery_j - backup.notes.energy_j < _NO_SLACK * model.least_j:
                break
            else:
                qx, qy = base_x + share * (x - base_x), base_y + share * (y - base_y)
            fits = _hold_plan_via(qx, qy, slot, shield, backup)
            if turn >= 2:
                low, high = (share, high) if fits else (low, share)
            elif fits and turn == 0:
                break
            elif fits:
                base_x, base_y = qx, qy
    x, y, uav.anchor = plan[slot, X], plan[slot, Y], int(plan[slot, ANCHOR])
    if uav.anchor < 0:  # A plan that was given at take-off doesn't follow the tree.
        tree = shield.trees[0][: ensure_route_tree(shield, 0)]
        anchor, needed = best_waypoint(x, y, tree, shield.obstacles, model.step_m)
        uav.anchor = anchor if needed <= uav.course.slots - slot else -1
    return x, y


@leaf
def hold_first_plan(shield: Shield, backup: Backup) -> None:
    """At take-off, hold a plan whatever it takes. `notes.energy_j` then says whether it fits."""
    uav, notes, model = shield.uavs[0], backup.notes, backup.model
    course = uav.course
    # The way back to the start is tried first, as it is the likeliest to be in the users' range.
    dx, dy = course.start_x - course.end_x, course.start_y - course.end_y
    apart_m = length(dx, dy)
    ux, uy = (dx / apart_m, dy / apart_m) if apart_m else (1.0, 0.0)
    notes.loiter_x, notes.loiter_y, leg_m = course.end_x, course.end_y, 0.0
    for attempt in range(_HEADINGS * _SHORTENINGS):
        reach_m = model.endurance_m * (1 - attempt // _HEADINGS / _SHORTENINGS)
        cos, sin = (
            math.cos(attempt * math.tau / _HEADINGS),
            math.sin(attempt * math.tau / _HEADINGS),
        )
        x = course.end_x + reach_m * (ux * cos - uy * sin)
        y = course.end_y + reach_m * (ux * sin + uy * cos)
        if is_free(course.end_x, course.end_y, x, y, shield.obstacles):
            notes.loiter_x, notes.loiter_y, leg_m = x, y, reach_m
            break
    notes.loiter_j = _leg_j(leg_m, model)
    _hold_plan_from(_Route(uav.x, uav.y, uav.anchor, course.slots), 0.0, np.inf, shield, backup)
