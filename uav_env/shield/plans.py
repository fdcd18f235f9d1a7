"""The one way to hold a safe plan: draft it, let each limit check it, and take it up.

A plan is a position for every slot up to the end. A UAV leaves its plan only for another that keeps
every limit, given the plans of the others, so following the held ones is always safe. A draft is a
list of stretches from where the UAV is. Whoever drafts it keeps to the zones and the speed limit.

A draft is finished along the route tree. The thrifty pace is about one speed. If that would be
below the cheapest speed, it may fly at that speed instead, and to and fro at the end. The other
paces spend the spare slots in different places, so that one of them may miss the other UAVs.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from uav_env.airspace.geometry import TOLERANCE_M, X, Y, length
from uav_env.airspace.route_tree import PARENT, SLOTS, legs_needed
from uav_env.airspace.separation import keeps_apart
from uav_env.basics.jit import Floats, leaf, subroutine
from uav_env.basics.records import RecordsOf, zeros_of
from uav_env.env_records import Uav
from uav_env.motion.energy import Airframe, Energy, leg_energy_j
from uav_env.motion.kinematics import Vehicle
from uav_env.motion.leg_cost import LegCost
from uav_env.shield.safe_move import Pilot

_INTERVALS = 2**14
ANCHOR = 2  # A plan's column for the anchor at each position.
UNKNOWN = -1  # In place of an anchor.
_THRIFTY, _EVENLY, _EARLY, _LATE = range(4)
_TINY_M = 1e-9  # Lengths that are divided by count as at least this.


class Budget(NamedTuple):
    """One leg cost and its limit."""

    limit: float
    tolerance: float
    scale: float  # Plans are compared by the largest fraction of this that they take.
    cruise_m: float  # The length of the cheapest leg within the speed limit.
    least: float  # What that leg takes.
    interval_m: float  # The length between two knots of its table, or 0 for the energy.
    slot_s: float
    airframe: Airframe


class Budgets(NamedTuple):
    """The C leg costs of E envs with U UAVs each, as kernels take them.

    The energy has its formula. Any other cost is tabulated, so that it needs no kernel of its own.
    A cost falls and then rises with the length, so the larger of two knots bounds all between them.
    """

    rules: RecordsOf[Budget]  # (C,)
    ceilings: Floats  # (C, intervals): the most that a leg takes, by its length
    spent: Floats  # (E, U, C): what each UAV has taken in this episode


def new_budgets(costs: Sequence[LegCost], vehicle: Vehicle, count: int, uavs: int) -> Budgets:
    """The budgets of `count` envs, with nothing spent."""
    rules = zeros_of(Budget, len(costs))
    ceilings = np.zeros((len(costs), _INTERVALS))
    knots_m = np.linspace(0.0, vehicle.step_m + TOLERANCE_M, _INTERVALS + 1 if costs else 0)
    for c, cost in enumerate(costs):
        if isinstance(cost, Energy):
            cruise_m = cost.model.endurance_m
            form = 0.0, cost.slot_s, cost.model.airframe
        else:
            cruise_m = min(cost.cheapest_m, vehicle.step_m)
            form = knots_m[1], cost.slot_s, Airframe(0.0, 0.0, 0.0, 0.0, 0.0)
            at_knots = cost.of_lengths(knots_m)
            ceilings[c] = np.maximum(at_knots[:-1], at_knots[1:])
        least = cost.of_lengths(np.array([cruise_m]))[0]
        rules[c] = Budget(cost.limit, cost.tolerance, scale_of(cost), cruise_m, least, *form)
    return Budgets(rules, ceilings, np.zeros((count, uavs, len(costs))))


def scale_of(cost: LegCost) -> float:
    """The amount by which a cost is divided, to compare it with others."""
    return cost.limit if cost.is_limited else 1.0


@leaf
def most_cost(budgets: Budgets, c: int, length_m: float) -> float:
    """No leg of this length, within the speed limit, takes more of cost c."""
    rule = budgets.rules[c]
    if not rule.interval_m:
        return leg_energy_j(length_m, rule.slot_s, rule.airframe)
    return budgets.ceilings[c, min(int(length_m / rule.interval_m), _INTERVALS - 1)]


class Stretch(NamedTuple):
    """Equal legs that end at (x, y): straight on, or to and fro from there to the loiter point."""

    x: float
    y: float
    legs: int
    anchor: int
    loiters: bool


class HeldPlans(NamedTuple):
    """The plans of E envs with U UAVs each, and the limits that they keep."""

    plans: Floats  # (E, U, N + 1, 3): x, y and the anchor. Without a limit there are no slots.
    planned: Floats  # (E, U, C): what each whole flight takes of each cost, if it follows its plan
    drafts: RecordsOf[RecordsOf[Stretch]]  # (E, N)
    drafted: Floats  # (E, N, C): what the flight has taken by the end of each of those stretches
    budgets: Budgets
    separation_m: float


class Planner(NamedTuple):
    """UAV u of env e, with `slots` left to plan."""

    pilot: Pilot
    held: HeldPlans
    e: int
    u: int
    slots: int


@leaf
def has_budgets(planner: Planner) -> bool:
    return len(planner.held.budgets.rules) > 0


@leaf
def has_neighbours(planner: Planner) -> bool:
    return planner.held.plans.shape[1] > 1


@leaf
def add_stretch(
    planner: Planner, size: int, x: float, y: float, legs: int, anchor: int, loiters: bool
) -> int:
    """Go on with the first `size` stretches of the draft. Return how many there are now."""
    if not legs:
        return size
    stretch: Any = planner.held.drafts[planner.e][size]  # Only this function writes to one.
    stretch.x, stretch.y = x, y
    stretch.legs = legs
    stretch.anchor = anchor
    stretch.loiters = loiters
    for c in range(len(planner.held.budgets.rules)):
        uav = planner.pilot.uav
        from_x, from_y, _ = draft_end(planner, size)
        leg_m = length(x - from_x, y - from_y) / legs
        if loiters:
            leg_m = length(x - uav.loiter_x, y - uav.loiter_y)
        cost = legs * most_cost(planner.held.budgets, c, leg_m)
        planner.held.drafted[planner.e, size, c] = flight_cost(planner, size, c) + cost
    return size + 1


@leaf
def _stretch(planner: Planner, n: int) -> Stretch:
    """A copy of the draft's stretch n. The compiler knows that writing a plan can't change it."""
    stretch = planner.held.drafts[planner.e][n]
    return Stretch(stretch.x, stretch.y, stretch.legs, stretch.anchor, stretch.loiters)


@leaf
def draft_end(planner: Planner, size: int) -> tuple[float, float, int]:
    """The x and y to which the draft's first `size` stretches lead, and the slots left there."""
    x, y = planner.pilot.uav.x, planner.pilot.uav.y
    slots = planner.slots
    for n in range(size):
        stretch = _stretch(planner, n)
        x, y = stretch.x, stretch.y
        slots -= stretch.legs
    return x, y, slots


@leaf
def flight_cost(planner: Planner, size: int, c: int) -> float:
    """What the flight takes of cost c, up to the end of the draft's first `size` stretches."""
    if size:
        return planner.held.drafted[planner.e, size - 1, c]
    return planner.held.budgets.spent[planner.e, planner.u, c]


@leaf
def hold_if_safe(planner: Planner, size: int) -> bool:
    """Make the draft the held plan if every limit allows it, and return whether they did."""
    if not (_keeps_budgets(planner, size) and keeps_separation(planner, size)):
        return False
    uav = planner.pilot.uav
    plan = planner.held.plans[planner.e, planner.u]
    slot = uav.course.slots - planner.slots
    plan[slot, X], plan[slot, Y] = uav.x, uav.y
    for n in range(size):
        stretch = _stretch(planner, n)
        x, y = plan[slot, X], plan[slot, Y]
        for leg in range(1, stretch.legs + 1):
            slot += 1
            plan[slot, X], plan[slot, Y] = _position(x, y, stretch, leg, uav)
            plan[slot, ANCHOR] = stretch.anchor
    for c in range(len(planner.held.budgets.rules)):
        planner.held.planned[planner.e, planner.u, c] = flight_cost(planner, size, c)
    return True


@leaf
def _keeps_budgets(planner: Planner, size: int) -> bool:
    rules = planner.held.budgets.rules
    fits = True
    for c in range(len(rules)):
        fits = fits and flight_cost(planner, size, c) <= rules[c].limit
    return fits


@leaf
def keeps_separation(planner: Planner, size: int) -> bool:
    """Whether the draft keeps clear of the other UAVs' plans."""
    uav = planner.pilot.uav
    plans = planner.held.plans[planner.e]
    slot = uav.course.slots - planner.slots
    px, py = uav.x, uav.y
    for n in range(size if has_neighbours(planner) else 0):
        stretch = _stretch(planner, n)
        x, y = px, py
        for leg in range(1, stretch.legs + 1):
            slot += 1
            qx, qy = _position(x, y, stretch, leg, uav)
            if not keeps_apart(px, py, qx, qy, slot, plans, planner.u, planner.held.separation_m):
                return False
            px, py = qx, qy
    return True


@leaf
def _position(x: float, y: float, stretch: Stretch, leg: int, uav: Uav) -> tuple[float, float]:
    """Where a `leg` ends, counted from 1, of a stretch that begins at (x, y)."""
    legs_left = stretch.legs - leg
    if stretch.loiters:
        return (uav.loiter_x, uav.loiter_y) if legs_left & 1 else (stretch.x, stretch.y)
    dx, dy = stretch.x - x, stretch.y - y
    # The two forms differ only in rounding. That can break a tie, and so decides recorded episodes.
    if stretch.anchor == UNKNOWN:
        dx, dy = dx / stretch.legs, dy / stretch.legs
        return stretch.x - legs_left * dx, stretch.y - legs_left * dy
    share = legs_left / stretch.legs
    return stretch.x - share * dx, stretch.y - share * dy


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
