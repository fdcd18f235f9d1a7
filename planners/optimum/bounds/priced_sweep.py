"""Dynamic programming for weight × throughput − price × energy, with a plane in every cell.

    V[n](q) = weight × reward(q) + max over q′ of (V[n − 1](q′) − c(|q − q′|))

A constant in each cell would let every leg be a cell shorter than it is, and so underrate the
energy in proportion to the cells' side. With planes that error falls with the square of the side.
"""

from typing import NamedTuple

import numpy as np

from planners.optimum.bounds.dual_tree import Walk, new_walk, traversal
from planners.optimum.bounds.leg_costs import Conjugate, LegCost, conjugate_at
from planners.optimum.bounds.plane_formulas import HUGE, Leg, lowest_estimate, lowest_level
from planners.optimum.bounds.plane_rewards import Rewards
from planners.optimum.bounds.plane_sweep import joining, over_cells
from planners.optimum.bounds.priced_formulas import (
    ROUNDING,
    TARGET,
    VALUE,
    Source,
    add_rewards,
    cells_to_offer,
    prepare,
    raise_plane,
    settle_gradient,
    take_gradient,
)
from planners.optimum.bounds.reachability import Legs, play_of
from planners.optimum.bounds.stage_quadtrees import CELLS, DEAD, Tree, Values, live_cells
from planners.optimum.bounds.thin_walls import MAX_PARTS
from uav_env.airspace.geometry import length
from uav_env.basics.jit import Bools, Floats, Ints, Record, Records, always_compiled, leaf

_PENALTY = 0.3  # An estimate that is a whole step short loses this part of the highest reward.


class Prices(NamedTuple):
    """What a sweep maximises, in a unit in which a slot is worth about 1."""

    weight: float  # Of the rewards.
    cost: LegCost
    conjugate: Conjugate


class PricedSweep(NamedTuple):
    """The result of one pass."""

    values: Records  # VALUE, for each row of the tree's rewards
    # (N + 1,): what to add to the values at each slot, which stay near 0 for the sake of float32
    offsets: Floats


class _State(NamedTuple):
    values: Records
    offsets: Floats
    tops: Values  # 0 for a tile with a live cell, and else DEAD.
    rewards: Rewards
    prices: Prices
    penalty: float
    targets: Records  # TARGET (MAX_PARTS,)
    sources: Ints  # This and the next are as in `plane_sweep`.
    listed: Ints
    highest: Floats  # (2,): the highest cap of the stage before, and of this one so far


def priced_sweep(
    tree: Tree, legs: Legs, rewards: Rewards, prices: Prices, forward: bool, stop: Bools
) -> PricedSweep:
    """One pass from the start, or backwards from the end. It gives up soon after `stop` is set."""
    found = PricedSweep(
        np.zeros(len(tree.rewards), VALUE), np.zeros(tree.tiles["slot"][tree.roots[-1]] + 1)
    )
    roots, walk = tree.roots if forward else tree.roots[::-1].copy(), new_walk(tree, legs)
    first, tops = found.values[tree.tiles["first"][roots[0]]], np.zeros(len(tree.tiles), np.int32)
    reward = float(rewards.planes["cap"][rewards.of_tile[roots[0]], 0])
    first["cap"][int(reward >= 0) :] = -HUGE
    found.offsets[tree.tiles["slot"][roots[0]]] = prices.weight * reward
    first["cap_on_arrival"][0] = -prices.weight * reward * (1 - ROUNDING)
    first["conjugate"], first["ideal_m"] = (
        -prices.cost.least * (1 - ROUNDING),
        prices.cost.cheapest_m,
    )
    scratch = np.zeros(MAX_PARTS, TARGET), np.empty_like(walk.pending), np.zeros(1, np.int64)
    state = _State(*found, tops, rewards, prices, _PENALTY / legs.step_m, *scratch, np.zeros(2))
    _sweep(tree._replace(roots=roots), legs, walk, state, stop)
    return found


@always_compiled
@leaf
def _sweep(tree: Tree, legs: Legs, walk: Walk, state: _State, stop: Bools) -> None:
    for stage in range(1, len(tree.roots)):
        before, slot = tree.tiles[tree.roots[stage - 1]].slot, tree.tiles[tree.roots[stage]].slot
        state.highest[0] = state.highest[1] if state.highest[1] > -HUGE / 2 else 0.0
        state.highest[1], state.offsets[slot] = -HUGE, state.offsets[before] + state.highest[0]
        _walk_stage(stage, tree, legs, state.tops, walk, state, stop)


@leaf
def _cells_to_offer(
    value: Record, least: float, floor: int, place: tuple, leg: Leg, state: _State
) -> int:
    x, y, cell_m, play = place
    return cells_to_offer(value, least, x, y, cell_m, play, leg, state.prices.cost)


@leaf
def _source_at(value: Record, row: int, at: int, x: float, y: float, state: _State) -> Source:
    plane = value.cap[at], value.level[at], value.gradient_x[at], value.gradient_y[at]
    conjugate = value.conjugate[at], value.ideal_m[at]
    return Source(x, y, *plane, *conjugate, float(row), float(at), state.prices.cost)


_take_gradients = over_cells(take_gradient, lowest_estimate, _cells_to_offer, _source_at)
_raise_planes = over_cells(raise_plane, lowest_level, _cells_to_offer, _source_at)


@leaf
def _begin(index: int, floor: int, tree: Tree, legs: Legs, zones: Ints, state: _State) -> None:
    tile, reward = tree.tiles[index], state.rewards.planes[state.rewards.of_tile[index]]
    state.listed[0] = 0
    for part in range(tile.count):
        live = live_cells(tree.rewards, tile.first + part)
        prepare(state.targets[part], reward, live, tile.cell_m)


@leaf
def _set_conjugates(planes: Record, prices: Prices) -> None:
    for cell in range(CELLS):
        slope = length(float(planes.gradient_x[cell]), float(planes.gradient_y[cell]))
        value, planes.ideal_m[cell] = conjugate_at(slope, prices.conjugate)
        planes.conjugate[cell] = value + ROUNDING * abs(value)


@leaf
def _finish(index: int, floor: int, tree: Tree, legs: Legs, walk: Walk, state: _State) -> int:
    tile, reward = tree.tiles[index], state.rewards.planes[state.rewards.of_tile[index]]
    half, prices, top = play_of(tile, legs), state.prices, -HUGE
    for part in range(tile.count):
        settle_gradient(state.targets[part], half)
        _set_conjugates(state.targets[part], prices)
    for noted in state.sources[: state.listed[0]]:
        source = ~noted if noted < 0 else noted
        _raise_planes(tree.tiles[source], tile, noted < 0, floor, legs, walk, state)
    for part in range(tile.count):
        target, value = state.targets[part], state.values[tile.first + part]
        top = max(top, -add_rewards(target, reward, value, prices.weight, state.highest[0], half))
        _set_conjugates(value, prices)
    state.highest[1] = max(state.highest[1], top)
    return 0 if top > -HUGE / 2 else DEAD


_walk_stage = traversal(_begin, joining(_take_gradients), _finish, has_costs=True)
