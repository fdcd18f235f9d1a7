"""Dynamic programming for the priced sum, in which a plane and a constant bound each cell's value.

    V[n](q) = reward(n, q) + max over q′ of (V[n − 1](q′) − c(|q − q′|))
    V[n](q) ≤ level + gradient · (q − centre),   and   V[n](q) ≤ cap,   for every q in the cell

With a constant alone, the UAV may enter a cell at one corner and leave from the opposite one, which
makes its legs too fast and too cheap. A plane charges it for that, and any gradient gives a bound.
So a target's sources are looked at twice: first to choose its gradients, and then to lift its
planes over them all. docs/bound.md has the proof.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from planners.optimum.cells.dual_tree import Walk, new_walk, traversal
from planners.optimum.cells.lanes import ALL_LANES, lowest_lane
from planners.optimum.cells.reachability import Legs, cell_half_width_m, nearby, sees, spot_of
from planners.optimum.cells.stage_quadtrees import Tree
from planners.optimum.cells.thin_walls import MAX_PARTS
from planners.optimum.cells.tiles import COLUMN, DEAD, ROW, SLACK_M, Tile, Values, live_cells
from planners.optimum.priced import formulas
from planners.optimum.priced.formulas import (
    HUGE,
    Pair,
    Source,
    add_rewards,
    cells_to_offer,
    prepare,
    settle_gradient,
)
from planners.optimum.priced.leg_prices import ROUNDING, PricedLegs, conjugate_at
from planners.optimum.priced.plane_rewards import Rewards
from uav_env.airspace.geometry import length
from uav_env.basics.jit import Bools, Floats, Ints, Record, Records, always_compiled, leaf


class Stages(NamedTuple):
    """Stages in a row that are reached by legs of the same length and the same prices."""

    number: int
    slots: int  # In each leg.
    costs: PricedLegs


class Sweep(NamedTuple):
    """The result of one pass, in a unit in which a stage is worth about 1."""

    values: Records  # VALUE, for each row of the tree's rewards
    # (N + 1,): what to add to the values at each slot, which stay near 0 for the sake of float32
    offsets: Floats


class _State(NamedTuple):
    values: Records
    offsets: Floats
    rewards: Rewards
    between: float  # The weight of the mean reward of the slots between two stages.
    costs: PricedLegs
    highest: Floats  # (2,): the highest cap of the stage before, and of this one so far
    targets: Records  # TARGET (MAX_PARTS,)
    sources: Ints  # The leaves that the target was joined to. A clear one has its bits inverted.
    listed: Ints  # (1,): how many of them there are


def sweep(
    tree: Tree, legs: Legs, rewards: Rewards, stages: Sequence[Stages], forward: bool, stop: Bools
) -> Sweep:
    """One pass from the start, or backwards from the end. It gives up soon after `stop` is set.

    `legs` has the step of one slot.
    """
    last_slot = tree.tiles["slot"][tree.roots[-1]]
    found = Sweep(np.empty(len(tree.rewards), formulas.VALUE), np.zeros(last_slot + 1))
    walk = new_walk(tree, legs, forward)
    state = _State(
        *found,
        rewards,
        between=0.0,
        costs=stages[0].costs,
        highest=np.zeros(2),
        targets=np.zeros(MAX_PARTS, formulas.TARGET),
        sources=np.empty_like(walk.pending),
        listed=np.zeros(1, np.int64),
    )
    first = 1
    for number, slots, costs in stages if forward else stages[::-1]:
        state = state._replace(between=rewards.weight * (slots - 1), costs=costs)
        longer = walk._replace(legs=legs._replace(step_m=slots * legs.step_m))
        _sweep(first, first + number - 1, longer, state, stop)
        first += number
    return found


@always_compiled
@leaf
def _sweep(first: int, last: int, walk: Walk, state: _State, stop: Bools) -> None:
    tree = walk.tree
    if first == 1:
        _take_off(tree, walk.tops, state)
    for stage in range(first, last + 1):
        before = tree.tiles[tree.roots[stage - 1]].slot
        slot = tree.tiles[tree.roots[stage]].slot
        state.highest[0] = state.highest[1] if state.highest[1] > -HUGE / 2 else 0.0
        state.highest[1] = -HUGE
        state.offsets[slot] = state.offsets[before] + state.highest[0]
        _walk_stage(stage, walk, state, stop)


@leaf
def _take_off(tree: Tree, tops: Values, state: _State) -> None:
    """The first stage is one point, which has gathered nothing but its own reward."""
    index = tree.roots[0]
    row = tree.tiles[index].first
    reward = _reward_of(index, state)
    target = state.targets[0]
    prepare(target, reward, live_cells(tree.rewards, row), 0.0, 0.0)
    if target.cap[0] < 0:
        target.cap[0] = target.level[0] = 0.0
    top = -add_rewards(target, reward, state.values[row], (state.rewards.weight, 0.0), 0.0, SLACK_M)
    tops[index] = _rank(top)


@leaf
def _reward_of(index: int, state: _State) -> Record:
    return state.rewards.planes[state.rewards.of_tile[index]]


@leaf
def _rank(top: float) -> int:
    """The traversal takes sources in this order, and the best first lets most others be skipped."""
    return int(min(max(2.0**30 + 2.0**18 * top, 0.0), 2.0**31 - 1)) if top > -HUGE / 2 else DEAD


def _over_cells(formula: Callable[..., int], useless: Callable[..., float]) -> Callable[..., None]:
    """Make the leaf that applies a formula to the cells of a source leaf that can matter.

    Args:
        formula: `(target, source, pair, costs, allowed)` changes the target, and returns the cells
            that it would change if all were allowed.
        useless: `(target)` is a value that is too low to change the target.
    """

    @leaf
    def apply(source: Tile, tile: Tile, is_clear: bool, walk: Walk, state: _State) -> None:
        legs = walk.legs
        margin = ROUNDING * (4 * (source.cell_m + tile.cell_m) + legs.step_m)
        source_half = cell_half_width_m(source, legs) + margin
        target_half = cell_half_width_m(tile, legs) + margin
        pair = Pair(legs.step_m + 2 * margin, source_half, target_half, margin)
        dx, dy = source.x - tile.x, source.y - tile.y
        place = dx, dy, source.cell_m, source_half + target_half + 1.5 * tile.cell_m
        near = walk.none_near
        if not is_clear:
            near = nearby(source, tile, legs, walk.near)
        for row in range(source.count):
            value = state.values[source.first + row]
            for part in range(tile.count):
                target = state.targets[part]
                cells = cells_to_offer(value, useless(target), place, pair.reach, state.costs)
                while cells:
                    at = lowest_lane(cells)
                    cells &= cells - 1
                    x, y = dx + COLUMN[at] * source.cell_m, dy + ROW[at] * source.cell_m
                    cell = _source_at(source.first + row, at, x, y, state)
                    if not len(near.obstacles) + len(near.walls):
                        formula(target, cell, pair, state.costs, ALL_LANES)
                        continue
                    # A trial that changes nothing shows which legs must be checked for obstacles.
                    unchecked = allowed = formula(target, cell, pair, state.costs, 0)
                    there = spot_of(source, row, at, legs)
                    while unchecked:
                        lane = lowest_lane(unchecked)
                        unchecked &= unchecked - 1
                        if not sees(there, spot_of(tile, part, lane, legs), legs, near):
                            allowed ^= 1 << lane
                    if allowed:
                        formula(target, cell, pair, state.costs, allowed)

    return apply


@leaf
def _source_at(row: int, at: int, x: float, y: float, state: _State) -> Source:
    value = state.values[row]
    gradient_x, gradient_y = float(value.gradient_x[at]), float(value.gradient_y[at])
    conjugate = conjugate_at(length(gradient_x, gradient_y), state.costs)
    plane = value.cap[at], value.level[at], gradient_x, gradient_y
    return Source(x, y, *plane, *conjugate, float(row), float(at))


_take_gradients = _over_cells(formulas.take_gradient, formulas.lowest_estimate)
_raise_planes = _over_cells(formulas.raise_plane, formulas.lowest_level)


@leaf
def _begin(index: int, floor: int, zones: Ints, walk: Walk, state: _State) -> None:
    tile = walk.tree.tiles[index]
    state.listed[0] = 0
    for part in range(tile.count):
        live = live_cells(walk.tree.rewards, tile.first + part)
        prepare(state.targets[part], _reward_of(index, state), live, tile.cell_m, state.between)


@leaf
def _join(source: int, index: int, is_clear: bool, floor: int, walk: Walk, state: _State) -> int:
    """A plane can be lifted only once its gradient is settled, so each source is kept for later."""
    state.sources[state.listed[0]] = ~source if is_clear else source
    state.listed[0] += 1
    _take_gradients(walk.tree.tiles[source], walk.tree.tiles[index], is_clear, walk, state)
    return floor


@leaf
def _finish(index: int, floor: int, walk: Walk, state: _State) -> int:
    tile = walk.tree.tiles[index]
    half = cell_half_width_m(tile, walk.legs)
    for part in range(tile.count):
        settle_gradient(state.targets[part], state.costs, walk.legs.step_m, half)
    for noted in state.sources[: state.listed[0]]:
        source = ~noted if noted < 0 else noted
        _raise_planes(walk.tree.tiles[source], tile, noted < 0, walk, state)
    weights = state.rewards.weight, state.between
    top = -HUGE
    for part in range(tile.count):
        records = state.targets[part], _reward_of(index, state), state.values[tile.first + part]
        top = max(top, -add_rewards(*records, weights, state.highest[0], half))
    state.highest[1] = max(state.highest[1], top)
    return _rank(top)


_walk_stage = traversal(_begin, _join, _finish, has_costs=True)
