"""What is possible in one slot while each UAV of a fleet is in a box, and the most that it yields.

Boxes are (U, 2, 2): for each UAV, the lowest x and y and then the highest, in metres.
docs/bound.md has the proof.
"""

from typing import NamedTuple

import numpy as np

from planners.optimum.cells.water_filling_dual import bands_bound
from planners.optimum.priced.leg_prices import least_cost
from uav_env import Scenario
from uav_env.airspace.geometry import TOLERANCE_M, X, Y, leg_clearance, length
from uav_env.basics.jit import Floats, Floats32, Ints, kernel, leaf
from uav_env.basics.user_table import MIN_RATE, WEIGHT, fading_of, weighted
from uav_env.channel.link import Link, rate_of, subcarrier_snr
from uav_env.motion.leg_cost import LegCost
from uav_env.problem.timeline import timeline
from uav_env.service.algorithm1 import subcarriers_needed

SLACK_M = 1e-3  # Covers what the scorer forgives, and rounding.
_BISECTIONS = 30
_ROUNDING_M = 1e-8  # Covers the rounding of coordinates when they are moved to a common origin.
LOW, HIGH = 0, 1
MOST_DOUBTFUL = 4  # Of the UAVs that may be silent or not, this many are tried both ways.
SILENT, DOUBTFUL, SENDING = range(3)


class FleetProblem(NamedTuple):
    """What a fleet's slots are judged by. Lengths are in metres from the first UAV's start."""

    users: Floats  # A weighted table for each slot, or one for all
    link: Link
    obstacles: Floats
    step_m: float
    separation_m: float
    forgives_outages: bool


def fleet_problem(scenario: Scenario, weights: Floats) -> FleetProblem:
    """The problem of maximising the users' totals, summed with `weights` (K,)."""
    origin = scenario.ends[0, 0]
    users = weighted(timeline(scenario), weights)
    users[..., :2] -= origin
    return FleetProblem(
        users,
        scenario.link,
        scenario.airspace.exact - (*origin, *origin, 0),
        scenario.flight.step_m,
        scenario.separation_m,
        scenario.forgives_outages,
    )


class Reach(NamedTuple):
    """Where the UAVs may be in one stage. Distances are along straight lines."""

    ends: Floats  # (U, 2, 2): each UAV's start and end, in metres from the first UAV's start
    out_m: float  # No UAV is farther from its start.
    home_m: float  # No UAV is farther from its end.
    way_m: float  # No UAV's two distances add up to more.


def reaches_of(scenario: Scenario, firsts: Ints) -> list[Reach]:
    """The reach of each stage, for stages that begin at the slots `firsts` (S,)."""
    total = scenario.flight.slots
    step_m = scenario.flight.step_m + TOLERANCE_M
    flown = np.arange(total + 1)
    farthest_m = flown * step_m  # No stretch of so many slots leads farther.
    for cost in scenario.leg_costs:
        if cost.is_limited:
            farthest_m = np.minimum(farthest_m, _affordable_m(cost, step_m, total))
    # A stage stands for any of its slots.
    out_m = np.maximum.reduceat(farthest_m, firsts) + SLACK_M
    home_m = np.maximum.reduceat(farthest_m[::-1], firsts) + SLACK_M
    way_m = float(farthest_m[total]) + 2 * SLACK_M  # The whole path is no longer.
    ends = scenario.ends - scenario.ends[0, 0]
    pairs = zip(out_m.tolist(), home_m.tolist(), strict=True)
    return [Reach(ends, out, home, way_m) for out, home in pairs]


def _affordable_m(cost: LegCost, step_m: float, total: int) -> Floats:
    """(total + 1,): no n of a flight's `total` legs are longer together, within the cost's limit.

    The other legs take at least what the cheapest do. Bisection keeps `high` either too dear or
    as far as the speed limit allows, so the result is never too short.
    """
    flown = np.arange(total + 1)
    allowed = (cost.limit + cost.tolerance) * (1 + 1e-9)
    budgets = allowed - least_cost(cost, step_m, total - flown, 0.0)
    low = np.zeros(total + 1)
    high: Floats = step_m * flown.astype(float)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_too_dear = least_cost(cost, step_m, flown, middle) > budgets
        high = np.where(is_too_dear, middle, high)
        low = np.where(is_too_dear, low, middle)
    return high


class Scratch(NamedTuple):
    """Scratch space for the bound on one set of boxes."""

    highest: Floats  # (U, K): the highest SNR in each UAV's box, or -1 if it can't serve the user
    lowest: Floats  # (U, K): the lowest SNR there
    rates: Floats  # (U, K): the highest rate on each band, or -1 where the user can't be on it
    states: Floats  # (U,): SILENT, DOUBTFUL or SENDING
    trial: Floats  # (U,): the same, with some of the doubtful UAVs decided
    tops: Floats  # (U,): the highest weight × rate on each band
    demands: Floats  # (U,): the subcarriers that each band surely needs


@kernel
def new_scratch(uavs: int, users: int) -> Scratch:
    """Unfilled arrays for this many UAVs and users."""
    links = np.empty((3, uavs, users))
    each = np.empty((4, uavs))
    return Scratch(links[0], links[1], links[2], each[0], each[1], each[2], each[3])


@leaf
def middle_of(boxes: Floats32, u: int) -> tuple[float, float, float, float]:
    """The x and y of the middle of UAV u's box, then half its width and half its height."""
    low_x, low_y = np.float64(boxes[u, LOW, X]), np.float64(boxes[u, LOW, Y])
    high_x, high_y = np.float64(boxes[u, HIGH, X]), np.float64(boxes[u, HIGH, Y])
    return (low_x + high_x) / 2, (low_y + high_y) / 2, (high_x - low_x) / 2, (high_y - low_y) / 2


@leaf
def distance_to(x: float, y: float, boxes: Floats32, u: int) -> float:
    """The distance in metres from a point to UAV u's box."""
    middle_x, middle_y, wide, high = middle_of(boxes, u)
    return length(max(abs(x - middle_x) - wide, 0.0), max(abs(y - middle_y) - high, 0.0))


@leaf
def is_possible(u: int, boxes: Floats32, problem: FleetProblem, reach: Reach) -> bool:
    """False only if UAV u can't legally be anywhere in its box."""
    start, end = reach.ends[u, 0], reach.ends[u, 1]
    x, y, wide, high = middle_of(boxes, u)
    out_m = distance_to(start[X], start[Y], boxes, u)
    home_m = distance_to(end[X], end[Y], boxes, u)
    if out_m > reach.out_m or home_m > reach.home_m or out_m + home_m > reach.way_m:
        return False
    for v in range(len(boxes)):
        other_x, other_y, other_wide, other_high = middle_of(boxes, v)
        dx = abs(x - other_x) + wide + other_wide
        dy = abs(y - other_y) + high + other_high
        if v != u and length(dx, dy) < problem.separation_m - SLACK_M:
            return False
    return -leg_clearance(x, y, x, y, problem.obstacles) < length(wide, high) + SLACK_M


@leaf
def box_bound(boxes: Floats32, users: Floats, problem: FleetProblem, scratch: Scratch) -> float:
    """A bound on a slot's weighted rate with each UAV in its box."""
    link = problem.link
    _bound_snrs(boxes, users, link, scratch)
    _find_senders(scratch)
    doubtful = 0
    for u in range(len(boxes)):
        if link.reuses and scratch.states[u] == DOUBTFUL and doubtful < MOST_DOUBTFUL:
            doubtful += 1
    best = -np.inf
    for choice in range(1 << doubtful):
        decided = 0
        for u in range(len(boxes)):
            scratch.trial[u] = scratch.states[u]
            if scratch.states[u] == DOUBTFUL and decided < doubtful:
                scratch.trial[u] = SENDING if choice >> decided & 1 else SILENT
                decided += 1
        _bound_rates(link.reuses, scratch)
        rates = scratch.rates[: len(boxes) if link.reuses else 1]
        if link.fills_water:
            best = max(best, bands_bound(rates, users, link.subcarriers))
        else:
            best = max(best, _at_fixed_power(rates, users, link.subcarriers, scratch))
    return max(best, 0.0) if problem.forgives_outages else best


@leaf
def _bound_snrs(boxes: Floats32, users: Floats, link: Link, scratch: Scratch) -> None:
    for u in range(len(boxes)):
        x, y, wide, high = middle_of(boxes, u)
        wide += _ROUNDING_M
        high += _ROUNDING_M
        for k in range(len(users)):
            dx, dy = abs(users[k, X] - x), abs(users[k, Y] - y)
            nearest = max(dx - wide, 0.0) ** 2 + max(dy - high, 0.0) ** 2
            farthest = (dx + wide) ** 2 + (dy + high) ** 2
            fading = fading_of(users, k)  # It is the same on the user's link to every UAV.
            scratch.highest[u, k] = fading * subcarrier_snr(nearest, link) * (1 + 1e-12)
            scratch.lowest[u, k] = fading * subcarrier_snr(farthest, link) * (1 - 1e-12)


@leaf
def _find_senders(scratch: Scratch) -> None:
    """Rule out the UAVs that a user can't be associated with, and set each UAV's state."""
    uavs, users = scratch.highest.shape
    for u in range(uavs):
        scratch.states[u] = SILENT
    for k in range(users):
        floor = 0.0
        for u in range(uavs):
            floor = max(floor, scratch.lowest[u, k])
        rivals = last = 0
        for u in range(uavs):
            if scratch.highest[u, k] >= floor:
                rivals += 1
                last = u
                scratch.states[u] = max(scratch.states[u], DOUBTFUL)
            else:
                scratch.highest[u, k] = -1.0
        if rivals == 1:
            scratch.states[last] = SENDING


@leaf
def _bound_rates(reuses: bool, scratch: Scratch) -> None:
    """Fill `scratch.rates` for the UAVs' states in `scratch.trial`."""
    uavs, users = scratch.highest.shape
    for k in range(users):
        for u in range(uavs):
            scratch.rates[u, k] = -1.0
            if scratch.highest[u, k] < 0.0 or scratch.trial[u] == SILENT:
                continue
            noise = 1.0
            if reuses:
                for v in range(uavs):
                    interferes = v != u and scratch.trial[v] == SENDING
                    noise += scratch.lowest[v, k] if interferes else 0.0
            band = u if reuses else 0
            rate = rate_of(scratch.highest[u, k] / noise)
            scratch.rates[band, k] = max(scratch.rates[band, k], rate)


@leaf
def _at_fixed_power(rates: Floats, users: Floats, subcarriers: int, scratch: Scratch) -> float:
    """The bound for `rates` (bands, K), or minus infinity in a sure outage.

    Each band carries N_F times its top rate, less what the others' minimum rates take from that.
    """
    total = 0.0
    for band in range(len(rates)):
        scratch.tops[band] = scratch.demands[band] = 0.0
        for k in range(len(users)):
            scratch.tops[band] = max(scratch.tops[band], users[k, WEIGHT] * rates[band, k])
        total += subcarriers * scratch.tops[band]
    for k in range(len(users)):
        cost = np.inf
        choices = last = last_need = 0
        for band in range(len(rates)):
            need = subcarriers_needed(users[k, MIN_RATE], rates[band, k], subcarriers)
            if rates[band, k] >= 0.0 and need <= subcarriers:
                cost = min(cost, need * (scratch.tops[band] - users[k, WEIGHT] * rates[band, k]))
                choices += 1
                last = band
                last_need = need
        if choices == 1:  # The user is on this band for certain.
            scratch.demands[last] += last_need
        if not choices or scratch.demands[last] > subcarriers:
            return -np.inf
        total -= cost
    return total
