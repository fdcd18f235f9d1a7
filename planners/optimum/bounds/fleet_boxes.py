"""A bound for a fleet, by spatial branch and bound in each slot. docs/bound.md has the proof.

    max Σ_n w · r[n] ≤ Σ_n max w · r[n]

It drops the link between one slot and the next. Within a slot, each UAV may be anywhere that it
can reach and still get home from, and branch and bound searches a box for each UAV.
"""

import heapq
from typing import NamedTuple

import numpy as np

from planners.optimum.heuristics.best_response import FleetProblem, fleet_problem
from uav_env import Scenario
from uav_env.airspace.geometry import TOLERANCE_M, X, Y, leg_clearance, length
from uav_env.allocation.algorithm1 import subcarriers_needed
from uav_env.basics import clock
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats, always_compiled, kernel, leaf
from uav_env.basics.user_table import MIN_RATE, WEIGHT, fading_of
from uav_env.channel.link import rate_of, subcarrier_snr

WORK = 20_000_000  # Boxes × UAVs × users, in all slots together.
_MOST_SPLITS = 200_000  # This limit is for one slot.
_STAGES = 100  # In a still world, the slots of a longer flight are bounded in this many groups.
_SLACK_M = 1e-3  # Covers what the scorer forgives, and rounding.
_DOUBTFUL = 2  # Of the UAVs that may be silent or not, this many are tried both ways.
_CLOSE = 2e-3
_FIRST_LINK_S = 1e-7  # A guess at the time of a split for each link, until some have been timed.
HALF = 2  # The columns of a box: its middle's x and y, then half its width and half its height.
SILENT, DOUBTFUL, SENDING = range(3)


class Reach(NamedTuple):
    """Where the UAVs may be in one slot."""

    ends: Floats  # (U, 2, 2)
    out_m: float  # No UAV is farther from its start.
    home_m: float  # No UAV is farther from its end.


class Scratch(NamedTuple):
    """Scratch space for the bound on one set of boxes."""

    highest: Floats  # (U, K): the highest SNR in each UAV's box
    lowest: Floats  # (U, K): the lowest SNR there
    rates: Floats  # (U, K): the highest rate, or -1 where the user can't be that UAV's
    states: Floats  # (U,): SILENT, DOUBTFUL or SENDING
    trial: Floats  # (U,): the same, with some of the doubtful UAVs decided
    tops: Floats  # (U,): the highest weight × rate on each band
    demands: Floats  # (U,): the subcarriers that each band surely needs


def weighted_bound(
    scenario: Scenario, weights: Floats, deadline: Deadline, work: int = WORK
) -> float:
    """An upper bound in bps/Hz on the users' totals, summed with `weights` (K,).

    It is minus infinity if there is no legal flight.
    """
    spec, ends = scenario.flight, scenario.ends
    problem = fleet_problem(scenario, weights)._replace(obstacles=scenario.airspace.exact)
    groups = min(spec.slots, _STAGES) if len(problem.users) == 1 else spec.slots
    links = len(ends) * len(weights) + len(problem.obstacles)
    splits, step_m = min(work // (2 * links * groups), _MOST_SPLITS), spec.step_m + TOLERANCE_M
    total, split_s = 0.0, _FIRST_LINK_S * links
    for done, slots in enumerate(np.array_split(np.arange(1, spec.slots + 1), groups)):
        first, last = int(slots[0]), int(slots[-1])
        reach = Reach(ends, last * step_m + _SLACK_M, (spec.slots - first) * step_m + _SLACK_M)
        users, began = problem.users[min(first, len(problem.users) - 1)], clock.now()
        # Under a time limit, each slot gets an equal part of what is left.
        allowed = int(np.clip(deadline.remaining_s / (groups - done) / split_s, 0, splits))
        total += len(slots) * _slot_bound(problem, users, reach, allowed)
        split_s = (split_s + (clock.now() - began) / max(allowed, 100)) / 2
    return total * (1 + 1e-9)


@leaf
def _nearest_m(x: float, y: float, box: Floats) -> float:
    dx, dy = abs(x - box[X]) - box[HALF + X], abs(y - box[Y]) - box[HALF + Y]
    return length(max(dx, 0.0), max(dy, 0.0))


@leaf
def _is_possible(u: int, boxes: Floats, problem: FleetProblem, reach: Reach) -> bool:
    """False only if UAV u can't legally be anywhere in its box."""
    box, start, end = boxes[u], reach.ends[u, 0], reach.ends[u, 1]
    if _nearest_m(start[X], start[Y], box) > reach.out_m:
        return False
    if _nearest_m(end[X], end[Y], box) > reach.home_m:
        return False
    for v in range(len(boxes)):
        dx = abs(box[X] - boxes[v, X]) + box[HALF + X] + boxes[v, HALF + X]
        dy = abs(box[Y] - boxes[v, Y]) + box[HALF + Y] + boxes[v, HALF + Y]
        if v != u and length(dx, dy) < problem.separation_m - _SLACK_M:
            return False
    depth = -leg_clearance(box[X], box[Y], box[X], box[Y], problem.obstacles)
    return depth < length(box[HALF + X], box[HALF + Y]) + _SLACK_M


@leaf
def _box_bound(
    boxes: Floats, size: float, users: Floats, problem: FleetProblem, scratch: Scratch
) -> float:
    """A bound on a slot's weighted rate with each UAV in its box, scaled by the factor `size`."""
    uavs = len(boxes)
    for u in range(uavs):
        scratch.states[u] = SILENT
        for k in range(len(users)):
            dx, dy = abs(users[k, X] - boxes[u, X]), abs(users[k, Y] - boxes[u, Y])
            wide, high = size * boxes[u, HALF + X], size * boxes[u, HALF + Y]
            nearest = max(dx - wide, 0.0) ** 2 + max(dy - high, 0.0) ** 2
            fading = fading_of(users, k)  # It is the same on the user's link to every UAV.
            farthest, link = (dx + wide) ** 2 + (dy + high) ** 2, problem.link
            scratch.highest[u, k] = fading * subcarrier_snr(nearest, link) * (1 + 1e-12)
            scratch.lowest[u, k] = fading * subcarrier_snr(farthest, link) * (1 - 1e-12)
    for k in range(len(users)):
        floor, rivals, only = 0.0, 0, 0
        for u in range(uavs):
            floor = max(floor, scratch.lowest[u, k])
        for u in range(uavs):
            if scratch.highest[u, k] >= floor:
                rivals, only = rivals + 1, u
                scratch.states[u] = max(scratch.states[u], DOUBTFUL)
            else:
                scratch.highest[u, k] = -1.0
        if rivals == 1:
            scratch.states[only] = SENDING
    doubtful, best = 0, -np.inf
    for u in range(uavs if problem.link.reuses else 0):
        doubtful = min(doubtful + (scratch.states[u] == DOUBTFUL), _DOUBTFUL)
    for choice in range(1 << doubtful):
        decided = 0
        for u in range(uavs):
            scratch.trial[u] = scratch.states[u]
            if scratch.states[u] == DOUBTFUL and decided < doubtful:
                scratch.trial[u] = SENDING if choice >> decided & 1 else SILENT
                decided += 1
        best = max(best, _bound_for_states(users, problem, scratch))
    return max(best, 0.0) if problem.outage_value == 0.0 else best


@leaf
def _bound_for_states(users: Floats, problem: FleetProblem, scratch: Scratch) -> float:
    """The bound for the UAVs' states in `scratch.trial`, or minus infinity in a sure outage.

    Each band carries N_F times its top rate, less what the others' minimum rates take from that.
    """
    uavs, reuses, subcarriers = len(scratch.trial), problem.link.reuses, problem.link.subcarriers
    for u in range(uavs):
        scratch.tops[u] = scratch.demands[u] = 0.0
    for k in range(len(users)):
        for u in range(uavs):
            scratch.rates[u, k], noise = -1.0, 1.0
            if scratch.highest[u, k] >= 0.0 and scratch.trial[u] != SILENT:
                for v in range(uavs if reuses else 0):
                    noise += scratch.lowest[v, k] * (v != u and scratch.trial[v] == SENDING)
                scratch.rates[u, k], band = rate_of(scratch.highest[u, k] / noise), u * reuses
                scratch.tops[band] = max(scratch.tops[band], users[k, WEIGHT] * scratch.rates[u, k])
    total = 0.0
    for k in range(len(users)):
        cost, fewest, band = np.inf, subcarriers + 1, -1
        for u in range(uavs):
            need = subcarriers_needed(users[k, MIN_RATE], scratch.rates[u, k], subcarriers)
            if scratch.rates[u, k] >= 0.0 and need <= subcarriers:
                lost = scratch.tops[u * reuses] - users[k, WEIGHT] * scratch.rates[u, k]
                cost, fewest = min(cost, need * lost), min(fewest, need)
                band = u * reuses if band in (-1, u * reuses) else uavs
        if band < 0:
            return -np.inf
        if band < uavs:  # It is on this band for certain.
            scratch.demands[band] += fewest
        total -= cost
    for band in range(uavs):
        if scratch.demands[band] > subcarriers:
            return -np.inf
        total += subcarriers * scratch.tops[band]
    return total


@always_compiled
@kernel
def _slot_bound(problem: FleetProblem, users: Floats, reach: Reach, splits: int) -> float:
    """Halve the widest side of the best boxes, `splits` times at most."""
    uavs, links = len(reach.ends), np.empty((3, len(reach.ends), len(users)))
    each = np.empty((4, uavs))
    scratch = Scratch(links[0], links[1], links[2], each[0], each[1], each[2], each[3])
    boxes = np.empty((splits + 1, uavs, 2 * HALF))
    for u in range(uavs):
        for axis in (X, Y):
            start, end = reach.ends[u, 0, axis], reach.ends[u, 1, axis]
            low = max(start - reach.out_m, end - reach.home_m)
            high = min(start + reach.out_m, end + reach.home_m)
            if low > high:
                return -np.inf
            boxes[0, u, axis], boxes[0, u, HALF + axis] = (low + high) / 2, (high - low) / 2
    queue = [(-_box_bound(boxes[0], 1.0, users, problem, scratch), 0)]
    for new in range(1, splits + 1):
        top, old = -queue[0][0], queue[0][1]
        at_centres = _box_bound(boxes[old], 0.0, users, problem, scratch)
        if top == -np.inf or at_centres >= (1 - _CLOSE) * top:
            break
        heapq.heappop(queue)
        u, axis = 0, X
        for v in range(uavs):
            for column in range(2 * HALF):
                boxes[new, v, column] = boxes[old, v, column]
                if column >= HALF and boxes[old, v, column] > boxes[old, u, HALF + axis]:
                    u, axis = v, column - HALF
        half = boxes[old, u, HALF + axis] / 2
        for index, side in ((old, -1.0), (new, 1.0)):
            boxes[index, u, axis] += side * half
            boxes[index, u, HALF + axis] = half
            highest = -np.inf
            if _is_possible(u, boxes[index], problem, reach):
                highest = min(top, _box_bound(boxes[index], 1.0, users, problem, scratch))
            heapq.heappush(queue, (-highest, index))
    return -queue[0][0]
