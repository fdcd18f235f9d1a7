"""Where the UAV may still be at each stage: a quadtree whose leaves are tiles.

A stage is one slot, or on a long flight, several. Coordinates have the start as their origin. The
first and the last stage have a tile of one point each.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.optimum.cells.tiles import CELLS, DEAD, SLACK_M, Tile, Values, centre_of, live_cells
from uav_env import FlightSpec
from uav_env.airspace.geometry import length
from uav_env.basics.jit import Bools, Floats, Ints, always_compiled, kernel, leaf
from uav_env.basics.records import RecordsOf, zeros_of

POINT = 1000  # The level of the start and the end, finer than any square's.


class Stages(NamedTuple):
    """The flight's end and its division into stages, in metres from the start."""

    end_x: float
    end_y: float
    step_m: float  # The UAV flies at most this far in one slot.
    slots: int
    stride: int  # Stage j is at slot j × stride, and the last is at the end.


def stages_of(spec: FlightSpec, stride: int) -> Stages:
    """The flight in stages of `stride` slots."""
    x, y = spec.end[0] - spec.start[0], spec.end[1] - spec.start[1]
    return Stages(x, y, spec.step_m, spec.slots, stride)


def stage_slots(stages: Stages) -> Ints:
    """(S + 1,): the slot at which each stage lies."""
    return np.append(np.arange(0, stages.slots, stages.stride), stages.slots)


class Tree(NamedTuple):
    """The quadtrees of all stages, in flat arrays."""

    tiles: RecordsOf[Tile]  # Parents come before their children.
    roots: Ints  # One for each stage.
    rewards: Values  # (rows, CELLS): a bound on the stage's throughput in each cell, or DEAD


class Squares(NamedTuple):
    """The squares of the map. All stages share them, and so share the work of describing them."""

    tiles: RecordsOf[Tile]  # Each square as a new leaf, whose rows are those of `rewards`.
    quarters: Values  # The first of each one's four quarters, or 0 if they aren't made yet.
    rewards: Values  # (rows, CELLS): a cell starts as 0 if it is free, or else as DEAD


def initial_tree(cell_m: float, stages: Stages) -> Tree:
    """One tile for each stage, with cells of this side. Its rewards only say that they live."""
    slots = stage_slots(stages)
    tiles = zeros_of(Tile, len(slots))
    tiles["cell_m"][1:-1] = cell_m
    tiles["level"][[0, -1]] = POINT
    tiles["x"][-1], tiles["y"][-1] = stages.end_x, stages.end_y
    tiles["first"] = np.arange(len(slots))
    tiles["count"] = 1
    tiles["marks"] = -1
    tiles["slot"] = slots
    tiles["is_leaf"] = True
    rewards = np.zeros((len(slots), CELLS), np.int32)
    rewards[[0, -1], 1:] = DEAD
    return Tree(tiles, np.arange(len(slots)), rewards)


@leaf
def square_gap(dx: float, dy: float, half: float) -> float:
    """The distance to a square of side 2 × `half` whose centre is (dx, dy) away."""
    return length(max(0.0, abs(dx) - half), max(0.0, abs(dy) - half))


def prune(
    tree: Tree, out: Values, home: Values, threshold: float, unit: float
) -> tuple[Floats, float]:
    """As `kill_cells` for a `threshold` in the caller's unit, of which a value of 1 is `unit`.

    Return a bound on the flights through each tile (T,), and on those through any killed cell.
    """
    floor = math.floor(min(max(threshold / unit - 1, DEAD), 2**31 - 1))
    highest = kill_cells(tree, out, home, floor)
    return np.where(highest < 0, -np.inf, highest * unit), floor * unit if floor >= 0 else -math.inf


@always_compiled
@kernel
def kill_cells(tree: Tree, out: Values, home: Values, floor: int) -> Values:
    """Kill the cells whose best path has at most `floor`. Return each tile's best value.

    `out` and `home` are the best ways to and from each cell, and both count its own reward.
    """
    tiles = tree.tiles
    rewards = tree.rewards
    ceilings = np.empty(len(tiles), np.int32)
    for t in range(len(tiles) - 1, -1, -1):
        top = DEAD
        for row in range(tiles[t].first, tiles[t].first + tiles[t].count):
            if not tiles[t].is_leaf:
                top = max(top, ceilings[row])
                continue
            for cell in range(CELLS):
                through = out[row, cell] - rewards[row, cell] + home[row, cell]
                alive = min(out[row, cell], home[row, cell]) >= 0 and through > floor
                rewards[row, cell] = rewards[row, cell] if alive else DEAD
                top = max(top, through if alive else DEAD)
        ceilings[t] = top
    return ceilings


def refine(tree: Tree, kept: Bools, split: Bools, squares: Squares, stages: Stages) -> Tree:
    """The `kept` tiles, with the leaves in `split` quartered. Their squares must have quarters."""
    quarters = squares.quarters[tree.tiles["square"][split], None] + np.arange(4)
    rows = len(tree.rewards) + int(squares.tiles["count"][quarters].sum())
    tiles = zeros_of(Tile, int(np.count_nonzero(kept)) + quarters.size)
    refined = Tree(tiles, np.empty_like(tree.roots), np.empty((rows, CELLS), np.int32))
    origins = np.empty(len(tiles), np.int32)
    made, rows = _copy_refined(tree, kept, split, squares, stages, refined, origins)
    return Tree(tiles[:made], refined.roots, refined.rewards[:rows])


@always_compiled
@kernel
def _copy_refined(
    tree: Tree,
    kept: Bools,
    split: Bools,
    squares: Squares,
    stages: Stages,
    refined: Tree,
    origins: Values,
) -> tuple[int, int]:
    """Copy stage by stage, in the order that sweeps read. Return the tiles and rows used.

    `origins` is the queue: each new tile's place in the old tree, or -1 for a new quarter.
    """
    made = done = rows = 0
    for stage in range(len(tree.roots)):
        refined.roots[stage] = made
        origins[made] = tree.roots[stage]
        made += 1
        while done < made:
            origin = origins[done]
            done += 1
            if origin < 0:  # A new quarter is complete already.
                continue
            old = tree.tiles[origin]
            refined.tiles[done - 1] = old
            tile = refined.tiles[done - 1]
            tile.is_new = False
            tile.is_leaf = old.is_leaf and not split[origin]
            tile.first = rows if tile.is_leaf else made
            alive = 0  # It has a bit for each live cell of a leaf that is split.
            for row in range(old.first, old.first + old.count):
                if tile.is_leaf:
                    for cell in range(CELLS):
                        refined.rewards[rows, cell] = tree.rewards[row, cell]
                    rows += 1
                elif old.is_leaf:
                    alive |= live_cells(tree.rewards, row)
                elif kept[row]:
                    origins[made] = row
                    made += 1
            if alive:
                for quarter in range(4):
                    square = squares.tiles[squares.quarters[old.square] + quarter]
                    refined.tiles[made] = square
                    child = refined.tiles[made]
                    child.slot = old.slot
                    child.first = rows
                    live = _in_reach(child, alive, quarter, stages)
                    if _copy_live(squares.rewards, square.first, live, refined.rewards, child):
                        origins[made] = -1
                        made += 1
                        rows += child.count
            tile.count = (rows if tile.is_leaf else made) - tile.first
    return made, rows


@leaf
def _in_reach(tile: Tile, parents: int, quarter: int, stages: Stages) -> int:
    """A bit for each cell whose parent lives, and that is near enough to the start and the end."""
    step = stages.step_m + SLACK_M
    half = tile.cell_m / 2 + SLACK_M
    out_m = tile.slot * step
    home_m = (stages.slots - tile.slot) * step
    live = 0
    for cell in range(CELLS):
        parent = 2 * (quarter & 1) + 8 * (quarter >> 1) + (cell >> 1 & 1) + 4 * (cell >> 3)
        x, y = centre_of(tile, cell)
        near = square_gap(x, y, half) <= out_m
        near &= square_gap(x - stages.end_x, y - stages.end_y, half) <= home_m
        live |= (parents >> parent & near) << cell
    return live


@leaf
def _copy_live(source: Values, first: int, live: int, rewards: Values, tile: Tile) -> bool:
    """Give a tile its square's rewards in the `live` cells. Return whether any isn't dead."""
    top = DEAD
    for row in range(tile.count):
        for cell in range(CELLS):
            reward = source[first + row, cell] if live >> cell & 1 else DEAD
            rewards[tile.first + row, cell] = reward
            top = max(top, reward)
    return top >= 0
