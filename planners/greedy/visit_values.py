"""Heuristic estimates of the return of a visit to each user, from the observed routes.

The plan is to follow the route to a goal, hover there for the spare time, and go on to the end.
`greedy` acts on these values alone, and agents that follow routes are given the same ones.
Lengths are in the observation's unit, with the UAV at the origin.
"""

from typing import NamedTuple

from uav_env.airspace.geometry import X, Y, length
from uav_env.basics.jit import Floats, Ints, leaf
from uav_env.basics.records import columns
from uav_env.belief.city_belief import Belief, expected_slot
from uav_env.channel.link import Link
from uav_env.observation.routes import ROUTE_ROW
from uav_env.service.slot import Slot

VISIT = columns(
    "value",  # The length of each part of the plan, times a slot's reward there.
    *("there", "outward", "onward"),  # A slot's reward at the goal, before it and after it.
    *("reach", "aim_x", "aim_y"),  # How much of the detour there is time for, and its first bend.
)
GOALS = 7  # This many are weighed in full: the end, and the most promising users.
_CANDIDATES = 256  # Only this many of the strongest users count, as the work is quadratic.
_SAMPLES = 8  # The reward is sampled at this many points of a plan.
_Point = tuple[float, float]


class SlotModel(NamedTuple):
    """What an observation says of one slot: enough to work out its reward at any place."""

    link: Link
    users: Floats
    slot: Slot
    peak_throughput: float  # bps/Hz in one slot, straight above a user.
    belief: Belief | None  # It takes the place of a hidden map.


@leaf
def reward_at(x: float, y: float, model: SlotModel) -> tuple[float, float]:
    """A slot's reward at (x, y), and the share of the subcarriers that minimum rates need."""
    slot = expected_slot((x, y), model.users, model.link, model.slot, model.belief, 0.0)
    return slot.mean / model.peak_throughput, slot.demand / model.link.subcarriers


@leaf
def evaluate_goals(
    routes: Floats, left: float, model: SlotModel, visits: Floats, chosen: Ints
) -> tuple[int, int]:
    """Fill `chosen` (GOALS,) and their rows of `visits`. Return how many there are, and the best.

    Row 0 of `routes` is the end's, and `left` is the range that remains. A user wins a tie with it.
    """
    routes = routes[: 1 + _CANDIDATES]
    here = reward_at(0.0, 0.0, model)[0]
    for g in range(len(routes)):  # The ends of each route are enough to pick the few.
        route, visit = routes[g], visits[g]
        there = reward_at(route[ROUTE_ROW.goal_x], route[ROUTE_ROW.goal_y], model)[0]
        visit[VISIT.there] = there
        visit[VISIT.outward] = 0.4 * (here + there)
        visit[VISIT.onward] = 0.4 * (visits[0, VISIT.there] + there)
        _total(route, left, visit)
        home = visits[0, VISIT.value]
        visit[VISIT.value] = home + _reach(route, routes[0], left) * (visit[VISIT.value] - home)
    count = choose(visits[: len(routes)], chosen)
    for g in chosen[:count]:
        _weigh(routes[g], routes[0], left, model, visits[g])
    best = chosen[min(1, count - 1)]
    for g in chosen[:count]:
        best = g if visits[g, VISIT.value] > visits[best, VISIT.value] else best
    return count, int(best)


@leaf
def choose(visits: Floats, chosen: Ints) -> int:
    """Fill `chosen` with the end and then the best users in order, and return how many."""
    chosen[0] = 0
    count = 1
    for g in range(1, len(visits)):
        at = count
        count = min(count + 1, len(chosen))
        while at > 1 and visits[chosen[at - 1], VISIT.value] < visits[g, VISIT.value]:
            if at < len(chosen):
                chosen[at] = chosen[at - 1]
            at -= 1
        if at < len(chosen):
            chosen[at] = g
    return count


@leaf
def _reach(route: Floats, home: Floats, left: float) -> float:
    detour = route[ROUTE_ROW.length] + route[ROUTE_ROW.onward] - home[ROUTE_ROW.length]
    spare = max(left - home[ROUTE_ROW.length], 0.0)
    return 1.0 if detour <= spare + 1e-6 else spare / detour


@leaf
def _total(route: Floats, left: float, visit: Floats) -> None:
    outward, onward = route[ROUTE_ROW.length], route[ROUTE_ROW.onward]
    flying = outward * visit[VISIT.outward] + onward * visit[VISIT.onward]
    if outward + onward > left:
        visit[VISIT.value] = flying * left / (outward + onward)
    else:
        visit[VISIT.value] = flying + (left - outward - onward) * visit[VISIT.there]


@leaf
def _weigh(route: Floats, home: Floats, left: float, model: SlotModel, visit: Floats) -> None:
    """Fill `visit` from rewards along its route, which is taken to have one bend."""
    start, end = (0.0, 0.0), _point(home, ROUTE_ROW.goal_x)
    bend, goal = _point(route, ROUTE_ROW.bend_x), _point(route, ROUTE_ROW.goal_x)
    later = _point(route, ROUTE_ROW.onward_x)
    whole = route[ROUTE_ROW.length] + route[ROUTE_ROW.onward] + 1e-9
    gone = route[ROUTE_ROW.length] / whole
    reach = _reach(route, home, left)
    if reach < 1:  # The plan only swerves towards the goal, from the route to the end.
        turn = _point(home, ROUTE_ROW.bend_x)
        further = gone + length(later[X] - goal[X], later[Y] - goal[Y]) / whole
        bend = _between(_along(start, turn, end, length(bend[X], bend[Y]) / whole), bend, reach)
        goal = _between(_along(start, turn, end, gone), goal, reach)
        later = _between(_along(start, turn, end, min(further, 1.0)), later, reach)
        visit[VISIT.there] = reward_at(goal[X], goal[Y], model)[0]
    visit[VISIT.reach] = reach
    visit[VISIT.aim_x], visit[VISIT.aim_y] = bend
    first = 1 + round(gone * (_SAMPLES - 2))
    visit[VISIT.outward] = _mean_reward(start, bend, goal, first, model)
    visit[VISIT.onward] = _mean_reward(goal, later, end, _SAMPLES - first, model)
    _total(route, left, visit)


@leaf
def _point(route: Floats, at: int) -> tuple[float, float]:
    return route[at + X], route[at + Y]


@leaf
def _between(a: _Point, b: _Point, share: float) -> tuple[float, float]:
    return a[X] + share * (b[X] - a[X]), a[Y] + share * (b[Y] - a[Y])


@leaf
def _along(a: _Point, b: _Point, c: _Point, share: float) -> tuple[float, float]:
    """A point on the way from a through b to c."""
    first, second = length(b[X] - a[X], b[Y] - a[Y]), length(c[X] - b[X], c[Y] - b[Y])
    gone = share * (first + second)
    if gone < first:
        return _between(a, b, gone / first)
    return _between(b, c, (gone - first) / (second + 1e-9))


@leaf
def _mean_reward(a: _Point, b: _Point, c: _Point, samples: int, model: SlotModel) -> float:
    total = 0.0
    for n in range(samples):
        x, y = _along(a, b, c, (n + 0.5) / samples)
        total += reward_at(x, y, model)[0]
    return total / samples
