"""Dynamic programming in which each cell's value is bounded by a plane as well as by a constant.

    V[s](q) ≤ level + gradient · (q − centre),   and   V[s](q) ≤ cap,   for every q in the cell

With a constant alone, the UAV may enter a cell at one corner and leave from the opposite one, which
makes it too fast. A plane charges it for that. The gradient acts as the Lagrange multiplier of the
speed limit, and any gradient gives a bound. So a target's sources are looked at twice: first to
choose its gradients, and then to lift its planes over them all. docs/bound.md has the proof.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from planners.optimum.bounds.dual_tree import Walk, new_walk, traversal
from planners.optimum.bounds.lanes import ALL_LANES, lowest_lane
from planners.optimum.bounds.plane_formulas import (
    COLUMN,
    ROUNDING,
    ROW,
    TARGET,
    VALUE,
    Leg,
    Source,
    add_rewards,
    cells_to_offer,
    lowest_estimate,
    lowest_level,
    prepare,
    raise_plane,
    settle_gradient,
    take_gradient,
)
from planners.optimum.bounds.plane_rewards import Rewards
from planners.optimum.bounds.reachability import Legs, Nearby, nearby, play_of, sees, spot_of
from planners.optimum.bounds.stage_quadtrees import DEAD, Tree, Values, live_cells
from planners.optimum.bounds.thin_walls import MAX_PARTS
from uav_env.basics.jit import Bools, Ints, Record, Records, always_compiled, leaf

_PENALTY = 0.3  # An estimate that is a whole step short loses this part of the highest reward.


class PlaneSweep(NamedTuple):
    """The result of one pass."""

    values: Records  # VALUE, for each row of the tree's rewards
    tops: Values  # The highest cap in each tile, rounded up.


class _State(NamedTuple):
    values: Records
    tops: Values
    rewards: Rewards
    penalty: float
    targets: Records  # TARGET (MAX_PARTS,)
    sources: Ints  # The leaves that the target was joined to. A clear one has its bits inverted.
    listed: Ints  # (1,): how many of them there are
    between: Ints  # (1,): how many slots lie between the two stages


def plane_sweep(tree: Tree, legs: Legs, rewards: Rewards, forward: bool, stop: Bools) -> PlaneSweep:
    """One pass from the start, or backwards from the end. It gives up soon after `stop` is set.

    `legs.step_m` is the length of one slot's step.
    """
    found = PlaneSweep(np.empty(len(tree.rewards), VALUE), np.empty(len(tree.tiles), np.int32))
    roots, walk = tree.roots if forward else tree.roots[::-1].copy(), new_walk(tree, legs)
    row, first = tree.tiles["first"][roots[0]], rewards.planes["cap"][rewards.of_tile[roots[0]]]
    found.values[row] = 0
    found.values["cap"][row] = found.values["level"][row] = first
    found.tops[roots[0]] = np.ceil(first.max())
    penalty = _PENALTY * float(rewards.planes["cap"].max()) / legs.step_m
    scratch = np.empty(MAX_PARTS, TARGET), np.empty_like(walk.pending), *np.zeros((2, 1), np.int64)
    _sweep(tree._replace(roots=roots), legs, walk, _State(*found, rewards, penalty, *scratch), stop)
    return found


@always_compiled
@leaf
def _sweep(tree: Tree, legs: Legs, walk: Walk, state: _State, stop: Bools) -> None:
    for stage in range(1, len(tree.roots)):
        state.between[0] = _steps_into(stage, tree) - 1
        _walk_stage(stage, tree, legs_into(stage, tree, legs), state.tops, walk, state, stop)


@leaf
def _steps_into(stage: int, tree: Tree) -> int:
    before, after = tree.tiles[tree.roots[stage - 1]], tree.tiles[tree.roots[stage]]
    return abs(int(after.slot) - int(before.slot))


@leaf
def legs_into(stage: int, tree: Tree, legs: Legs) -> Legs:
    """The rules for the leg that ends at `stage`, from those for a leg of one slot."""
    step_m = _steps_into(stage, tree) * legs.step_m
    return Legs(step_m, legs.relaxed, legs.obstacles, legs.bounds, legs.walls, legs.marks)


def over_cells(
    formula: Callable[..., int],
    useless: Callable[..., float],
    offered: Callable[..., int],
    source_at: Callable[..., Any],
) -> Callable[..., None]:
    """Make the leaf that applies a formula to the cells of a source leaf that can matter.

    Args:
        formula: `(target, source, leg, allowed)` changes the target, and returns the cells that
            it would change if all were allowed.
        useless: `(target)` is a value that is too low to change the target.
        offered: `(value, useless, floor, place, leg, state)` is the mask of the source's cells to
            try. `place` is that tile's x and y, its cells' side, and the play between the two.
        source_at: `(value, row, cell, x, y, state)` is one of those cells, for the formula.
    """

    @leaf
    def apply(
        source: Record,
        tile: Record,
        is_clear: bool,
        floor: int,
        legs: Legs,
        walk: Walk,
        state: Any,
    ) -> None:
        margin = ROUNDING * (4 * (source.cell_m + tile.cell_m) + legs.step_m)
        halves = play_of(source, legs) + margin, play_of(tile, legs) + margin
        leg = Leg(legs.step_m + 2 * margin, halves[0], halves[1], state.penalty)
        dx, dy, side = source.x - tile.x, source.y - tile.y, source.cell_m
        play = leg.source_half + leg.target_half + 1.5 * tile.cell_m
        near = Nearby(walk.near.obstacles[:0], walk.near.walls[:0])
        if not is_clear:
            near = nearby(source, tile, legs, walk.near)
        for pair in range(source.count * tile.count):
            row, part = (pair // tile.count, pair % tile.count) if pair else (0, 0)
            value, target = state.values[source.first + row], state.targets[part]
            cells = offered(value, useless(target), floor, (dx, dy, side, play), leg, state)
            while cells:
                at, cells = lowest_lane(cells), cells & cells - 1
                x, y = dx + COLUMN[at] * side, dy + ROW[at] * side
                cell = source_at(value, source.first + row, at, x, y, state)
                if not len(near.obstacles) + len(near.walls):
                    formula(target, cell, leg, ALL_LANES)
                    continue
                # A trial that changes nothing shows which legs must be checked for obstacles.
                unchecked = allowed = formula(target, cell, leg, 0)
                there = spot_of(source, row, at, legs)
                while unchecked:
                    lane, unchecked = lowest_lane(unchecked), unchecked & unchecked - 1
                    if not sees(there, spot_of(tile, part, lane, legs), legs, near):
                        allowed ^= 1 << lane
                if allowed:
                    formula(target, cell, leg, allowed)

    return apply


@leaf
def _cells_to_offer(
    value: Record, least: float, floor: int, place: tuple, leg: Leg, state: _State
) -> int:
    x, y, cell_m, play = place
    return cells_to_offer(value, max(least, floor), x, y, cell_m, play, leg.reach)


@leaf
def _source_at(value: Record, row: int, at: int, x: float, y: float, state: _State) -> Source:
    return Source(x, y, value.cap[at], value.level[at], value.gradient_x[at], value.gradient_y[at])


_take_gradients = over_cells(take_gradient, lowest_estimate, _cells_to_offer, _source_at)
_raise_planes = over_cells(raise_plane, lowest_level, _cells_to_offer, _source_at)


@leaf
def _begin(index: int, floor: int, tree: Tree, legs: Legs, zones: Ints, state: _State) -> None:
    tile, reward = tree.tiles[index], state.rewards.planes[state.rewards.of_tile[index]]
    state.listed[0] = 0
    for part in range(tile.count):
        live = live_cells(tree.rewards, tile.first + part)
        prepare(state.targets[part], reward, live, tile.cell_m, float(state.between[0]))


def joining(take_gradients: Callable[..., None]) -> Callable[..., int]:
    """Make the traversal's `join`, from the leaf that chooses a target's gradients.

    A plane can be lifted only once its gradient is settled, so each source is kept for later.
    """

    @leaf
    def join(
        source: int,
        index: int,
        is_clear: bool,
        floor: int,
        tree: Tree,
        legs: Legs,
        walk: Walk,
        state: Any,
    ) -> int:
        state.sources[state.listed[0]] = ~source if is_clear else source
        state.listed[0] += 1
        take_gradients(tree.tiles[source], tree.tiles[index], is_clear, floor, legs, walk, state)
        return floor

    return join


@leaf
def _finish(index: int, floor: int, tree: Tree, legs: Legs, walk: Walk, state: _State) -> int:
    tile, reward = tree.tiles[index], state.rewards.planes[state.rewards.of_tile[index]]
    half, top = play_of(tile, legs), float(DEAD)
    for part in range(tile.count):
        settle_gradient(state.targets[part], float(floor), legs.step_m, half)
    for noted in state.sources[: state.listed[0]]:
        source = ~noted if noted < 0 else noted
        if state.tops[source] > floor:
            _raise_planes(tree.tiles[source], tile, noted < 0, floor, legs, walk, state)
    for part in range(tile.count):
        value, between = state.values[tile.first + part], float(state.between[0])
        top = max(top, -add_rewards(state.targets[part], reward, value, between, half))
    return int(np.ceil(min(top, 2**31 - 1)))


_walk_stage = traversal(_begin, joining(_take_gradients), _finish)
