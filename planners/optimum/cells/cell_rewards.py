"""The reward of a cell: an upper bound on a slot's weighted sum of rates anywhere in it.

Each user gets its rate at the cell's nearest point, and the best allocation is for those rates.
Raising a rate never lowers the sum, so no single point of the cell does better.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.optimum.cells.shadows import Square, most_excess_gain, pieces_of
from planners.optimum.cells.stage_quadtrees import Stages, stages_of
from planners.optimum.cells.tiles import CELLS, DEAD, SLACK_M, Tile, Values, centre_of
from planners.optimum.cells.water_filling_dual import water_filling_bound
from uav_env import Scenario
from uav_env.airspace.geometry import X, Y, length
from uav_env.basics.jit import Bools, Floats, Ints, always_compiled, kernel, leaf
from uav_env.basics.records import RecordsOf, row_for
from uav_env.basics.user_table import fading_in, fading_of
from uav_env.channel.blockage import has_map
from uav_env.channel.link import Link, snr_at, subcarrier_rate
from uav_env.problem.timeline import distinct_slots
from uav_env.service.algorithm1 import allocate
from uav_env.service.slot import Slot, serve


class RewardModel(NamedTuple):
    """What decides a slot's reward, with the start as the origin."""

    users: Floats  # (N + 1, K, columns), or one table for all slots
    link: Link
    stages: Stages
    forgives_outages: bool
    peak: float  # No slot's throughput is higher, in bps/Hz.
    unit: float  # Rewards are whole multiples of this, and a flight has about 2³⁰ at most.

    @property
    def is_time_invariant(self) -> bool:
        return len(self.users) == 1


class Scratch(NamedTuple):
    """Scratch space for one slot's allocation."""

    rates: Floats
    counts: Ints
    gains: Floats  # Each user's fading times its highest excess gain.


@kernel
def new_scratch(users: int) -> Scratch:
    """Unfilled arrays for this many users."""
    return Scratch(np.empty(users), np.empty(users, np.int64), np.empty(users))


def reward_model(scenario: Scenario, stride: int = 1) -> RewardModel:
    """The scenario's users and link, and the unit in bps/Hz to which rewards are rounded up."""
    spec = scenario.flight
    users = distinct_slots(scenario).copy()
    link = scenario.link.seen_from(spec.start)
    users[..., :2] -= spec.start
    nearest = np.linalg.norm(users[..., :2], axis=2) - spec.slots * (spec.step_m + SLACK_M)
    falling = link._replace(curve=np.maximum.accumulate(link.curve[::-1])[::-1])
    snr = snr_at(np.maximum(nearest - SLACK_M, 0.0) ** 2, falling, fading_in(users)).max()
    if link.blockage and has_map(link.blockage):  # Its gains needn't fall with distance.
        snr = snr_at(np.zeros(1), link, link.blockage.peak * fading_in(users)).max()
    peak = max(link.subcarriers * float(np.log2(1 + snr) + 1e-15) * (1 + 1e-9), 1e-30)
    unit = peak * spec.slots / 2**30
    return RewardModel(users, link, stages_of(spec, stride), scenario.forgives_outages, peak, unit)


@leaf
def best_near(
    x: float, y: float, half: float, stray: float, users: Floats, link: Link, scratch: Scratch
) -> float:
    """The allocator on each user's best rate within `stray` of a square. DEAD in an outage."""
    pieces = pieces_of(link.blockage, Square(x, y, half + stray))
    best = -np.inf
    best_piece = 0
    # The best piece is taken again at the end, to leave its allocation in `scratch`.
    for turn in range(pieces + 1 if pieces > 1 else 1):
        piece = turn if turn < pieces else best_piece
        value = _best_in(Square(x, y, half), stray, piece, users, link, scratch)
        if value > best:
            best = value
            best_piece = piece
    return best


@leaf
def _best_in(
    square: Square, stray: float, piece: int, users: Floats, link: Link, scratch: Scratch
) -> float:
    x, y, half = square
    grown = Square(x, y, half + stray)
    for k in range(len(users)):
        dx, dy = max(0.0, abs(users[k, X] - x) - half), max(0.0, abs(users[k, Y] - y) - half)
        squared = max(0.0, length(dx, dy) - stray) ** 2 if stray else dx * dx + dy * dy
        excess_gain = most_excess_gain(link.blockage, grown, piece, squared, users, k)
        gain = fading_of(users, k) * excess_gain
        scratch.gains[k] = gain
        scratch.rates[k] = subcarrier_rate(squared, link, gain) * (1 + 1e-14)
    throughput, demand = allocate(scratch.rates, users, link.subcarriers, scratch.counts)
    best = throughput if demand <= link.subcarriers else DEAD
    if link.fills_water:
        return max(best, water_filling_bound(scratch.rates, users, scratch.counts))
    return best


@leaf
def _stage_reward(tile: Tile, cell: int, model: RewardModel, scratch: Scratch) -> int:
    """The sum over the slots nearest to a stage, in which the UAV is a few steps away at most."""
    stages = model.stages
    x, y = centre_of(tile, cell)
    half = tile.cell_m / 2 + SLACK_M
    ahead = stages.stride // 2
    first = tile.slot + ahead + 1 - stages.stride
    total = 0.0
    for slot in range(max(first, 1), min(tile.slot + ahead, stages.slots) + 1):
        stray = abs(slot - tile.slot) * (stages.step_m + SLACK_M)
        best = best_near(x, y, half, stray, row_for(model.users, slot), model.link, scratch)
        if best < 0 and not model.forgives_outages:
            return DEAD
        total += min(max(best, 0.0), model.peak)
    return math.ceil(total / model.unit * (1 + 1e-12))


@always_compiled
@kernel
def fill_rewards(tiles: RecordsOf[Tile], model: RewardModel, rewards: Values, stop: Bools) -> None:
    """Give the live cells of these leaves their rewards, in `model.unit` and rounded up."""
    scratch = new_scratch(model.users.shape[1])
    for t in range(len(tiles)):
        if stop[0]:
            return
        for cell in range(CELLS):
            units = DEAD
            is_known = False
            for row in range(tiles[t].first, tiles[t].first + tiles[t].count):
                if rewards[row, cell] >= 0:
                    if not is_known:
                        units = _stage_reward(tiles[t], cell, model, scratch)
                        is_known = True
                    rewards[row, cell] = units


@kernel
def allocation_along(points: Floats, sizes: Floats, model: RewardModel) -> tuple[Ints, Floats]:
    """The subcarrier counts and the rates, both (N, K), that the rewards along a path assume.

    The cells' centres `points` (N + 1, 2) and sides `sizes` (N + 1,) are in metres, and the rates
    in bps/Hz. A slot in outage has no subcarriers.
    """
    link = model.link
    scratch = new_scratch(model.users.shape[1])
    slot = Slot(scratch.rates, scratch.counts, None)
    rates = np.zeros((len(points) - 1, len(slot.rates)))
    counts = np.zeros(rates.shape, np.int64)
    for n in range(1, len(points)):
        users = row_for(model.users, n)
        half = sizes[n] / 2 + SLACK_M
        if best_near(points[n, X], points[n, Y], half, 0.0, users, link, scratch) >= 0:
            serve(users, link, slot)
            for k in range(len(slot.rates)):
                counts[n - 1, k] = slot.counts[k]
                rates[n - 1, k] = slot.counts[k] * slot.rates[k]
    return counts, rates
