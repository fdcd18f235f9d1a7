"""The most that a slot can earn anywhere in a cell."""

import math
from typing import NamedTuple

import numpy as np

from planners.optimum.bounds.shadows import Square, most_excess_gain, pieces_of
from planners.optimum.bounds.stage_quadtrees import CELLS, DEAD, SLACK_M, Stages, Values, centre_of
from planners.optimum.bounds.water_filling_dual import with_best_power
from uav_env import Scenario
from uav_env.airspace.geometry import X, Y, length
from uav_env.allocation.algorithm1 import allocate
from uav_env.basics.jit import Bools, Floats, Ints, Record, Records, always_compiled, kernel, leaf
from uav_env.basics.user_table import fading_in, fading_of
from uav_env.channel.blockage import has_map
from uav_env.channel.link import Link, snr_at, subcarrier_rate
from uav_env.problem.timeline import distinct_slots


class RewardModel(NamedTuple):
    """What decides a slot's gain, with the start as the origin."""

    users: Floats  # A table for each slot, or one for them all.
    link: Link
    forgives_outages: bool
    peak: float  # No slot earns more.
    unit: float  # A flight earns about 2³⁰ of these at most.

    @property
    def is_still(self) -> bool:
        return len(self.users) == 1


class Scratch(NamedTuple):
    """Scratch space for one slot's allocation."""

    rates: Floats
    counts: Ints


def reward_model(scenario: Scenario) -> RewardModel:
    spec, users = scenario.flight, distinct_slots(scenario).copy()
    link = scenario.link.seen_from(spec.start)
    users[..., :2] -= spec.start
    nearest = np.linalg.norm(users[..., :2], axis=2) - spec.slots * (spec.step_m + SLACK_M)
    falling = link._replace(curve=np.maximum.accumulate(link.curve[::-1])[::-1])
    snr = snr_at(np.maximum(nearest - SLACK_M, 0.0) ** 2, falling, fading_in(users)).max()
    if link.blockage and has_map(link.blockage):  # Its gains needn't fall with distance.
        snr = snr_at(np.zeros(1), link, link.blockage.peak * fading_in(users)).max()
    peak = max(link.subcarriers * float(np.log2(1 + snr) + 1e-15) * (1 + 1e-9), 1e-30)
    return RewardModel(users, link, scenario.forgives_outages, peak, peak * spec.slots / 2**30)


@leaf
def _best_near(
    x: float, y: float, half: float, stray: float, users: Floats, link: Link, room: Scratch
) -> float:
    """The allocator on each user's best rate within `stray` of a square. DEAD in an outage."""
    pieces = pieces_of(link.blockage, Square(x, y, half + stray))
    best, best_piece = -np.inf, 0
    for turn in range(pieces + (pieces > 1)):  # The best again at the end, to leave it in `room`.
        piece = turn if turn < pieces else best_piece
        value = _best_in(Square(x, y, half), stray, piece, users, link, room)
        if value > best:
            best, best_piece = value, piece
    return best


@leaf
def _best_in(
    square: Square, stray: float, piece: int, users: Floats, link: Link, room: Scratch
) -> float:
    x, y, half = square
    for k in range(len(users)):
        dx, dy = max(0.0, abs(users[k, X] - x) - half), max(0.0, abs(users[k, Y] - y) - half)
        squared = max(0.0, length(dx, dy) - stray) ** 2 if stray else dx * dx + dy * dy
        clear = most_excess_gain(
            link.blockage, Square(x, y, half + stray), piece, squared, users, k
        )
        room.rates[k] = subcarrier_rate(squared, link, fading_of(users, k) * clear) * (1 + 1e-14)
    throughput, demand = allocate(room.rates, users, link.subcarriers, room.counts)
    best = throughput if demand <= link.subcarriers else DEAD
    return with_best_power(link.fills_water, best, room.rates, users, room.counts)


@leaf
def _stage_reward(
    tile: Record, cell: int, model: RewardModel, stages: Stages, room: Scratch
) -> int:
    """A stage earns for the slots nearest to it, in which the UAV is a few steps away at most."""
    x, y = centre_of(tile, cell)
    users, ahead, total = model.users, stages.stride // 2, 0.0
    first = tile.slot + ahead + 1 - stages.stride
    for slot in range(max(first, 1), min(tile.slot + ahead, stages.slots) + 1):
        stray = abs(slot - tile.slot) * (stages.step_m + SLACK_M)
        table, half = users[min(slot, len(users) - 1)], tile.cell_m / 2 + SLACK_M
        best = _best_near(x, y, half, stray, table, model.link, room)
        if best < 0 and not model.forgives_outages:
            return DEAD
        total += min(max(best, 0.0), model.peak)
    return math.ceil(total / model.unit * (1 + 1e-12))


@always_compiled
@kernel
def fill_rewards(
    tiles: Records, model: RewardModel, stages: Stages, rewards: Values, stop: Bools
) -> None:
    """Give the live cells of these leaves their gains, in units and rounded up."""
    room = Scratch(np.empty(model.users.shape[1]), np.empty(model.users.shape[1], np.int64))
    for t in range(len(tiles)):
        if stop[0]:
            return
        for cell in range(CELLS):
            units, is_known = DEAD, False
            for row in range(tiles[t].first, tiles[t].first + tiles[t].count):
                if rewards[row, cell] >= 0:
                    if not is_known:
                        units, is_known = _stage_reward(tiles[t], cell, model, stages, room), True
                    rewards[row, cell] = units


@kernel
def counts_along(points: Floats, sizes: Floats, model: RewardModel) -> Ints:
    """(N, K): the subcarriers that the gains assume in the cells of a path. None in an outage."""
    users = model.users
    rates, counts = np.empty(users.shape[1]), np.empty((len(points) - 1, users.shape[1]), np.int64)
    for slot in range(1, len(points)):
        x, y, half = points[slot, 0], points[slot, 1], sizes[slot] / 2 + SLACK_M
        table, room = users[min(slot, len(users) - 1)], Scratch(rates, counts[slot - 1])
        if _best_near(x, y, half, 0.0, table, model.link, room) < 0:
            for k in range(len(table)):
                room.counts[k] = 0
    return counts


@kernel
def totals_along(points: Floats, sizes: Floats, model: RewardModel) -> Floats:
    """(K,): the users' totals that the gains assume in the cells of a path."""
    users, totals = model.users, np.zeros(model.users.shape[1])
    room = Scratch(np.empty(len(totals)), np.empty(len(totals), np.int64))
    for slot in range(1, len(points)):
        x, y, half = points[slot, 0], points[slot, 1], sizes[slot] / 2 + SLACK_M
        if _best_near(x, y, half, 0.0, users[min(slot, len(users) - 1)], model.link, room) >= 0:
            for k in range(len(totals)):
                totals[k] += room.counts[k] * room.rates[k]
    return totals
