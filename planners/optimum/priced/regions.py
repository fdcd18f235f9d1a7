"""Regions: sets of flights, each given by the cells that are still live at every stage.

A region is divided by finer cells, by shorter stages, or by a cut. None of those loses a flight.
"""

from typing import NamedTuple, cast

import numpy as np

from planners.optimum.cells.map_quadtree import MapQuadtree
from planners.optimum.cells.stage_quadtrees import Tree, initial_tree, kill_cells, refine, stages_of
from planners.optimum.cells.tiles import CELLS, DEAD, SLACK_M, Tile, centre_of, live_cells
from uav_env import Scenario
from uav_env.airspace.geometry import X, Y, directions
from uav_env.basics.jit import Bools, Floats, Ints, leaf
from uav_env.basics.records import RecordsOf

DIRECTIONS = directions(16)


class Region(NamedTuple):
    """The flights that pass through a live cell at each stage. A stage has `stride` slots.

    The tree holds no rewards. A live cell's entry is how far its bound has been lowered so far.
    """

    tree: Tree
    stride: int

    @property
    def slots(self) -> Ints:
        """(S + 1,): the slot at which each stage lies."""
        return self.tree.tiles["slot"][self.tree.roots].astype(np.int64)

    @property
    def is_empty(self) -> bool:
        return not _live_tiles(self.tree)[self.tree.roots].all()


class Regions:
    """Makes and divides the regions of one scenario, which share the quadtree `map`."""

    def __init__(self, scenario: Scenario) -> None:
        self._spec = scenario.flight
        self.map = MapQuadtree(scenario, 1)

    def whole(self, stride: int, cell_m: float) -> Region:
        """All flights, in cells whose side is at most `cell_m`."""
        region = Region(initial_tree(self.map.root_cell_m, stages_of(self._spec, stride)), stride)
        # The root square knows nothing of thin walls, so its cells are never used.
        cell_m = min(cell_m, self.map.root_cell_m / 2)
        while True:
            tiles = region.tree.tiles
            coarse = tiles["is_leaf"] & (tiles["cell_m"] > cell_m)
            if not coarse.any():
                return region
            region = self.split(region, coarse)

    def split(self, region: Region, chosen: Bools | bool = False) -> Region:
        """The region without its dead tiles, and with the `chosen` leaves (T,) quartered."""
        tree = region.tree
        kept = _live_tiles(tree)
        chosen = kept & chosen
        kept[tree.roots] = True  # A stage keeps its root even when empty.
        if chosen.any():
            self.map.quarter(tree.tiles["square"][chosen])
        stages = stages_of(self._spec, region.stride)
        tree = refine(tree, kept, chosen, self.map.squares, stages)
        return region._replace(tree=tree)

    def halved(self, region: Region, cell_m: float) -> Region:
        """The region in stages half as long. The new stages' cells have sides up to `cell_m`."""
        old = region.tree
        stride = region.stride // 2
        new = initial_tree(self.map.root_cell_m, stages_of(self._spec, stride))
        new.tiles["first"] += len(old.rewards)
        # The stages that the region has already keep their trees, whatever their cells' size.
        roots = new.roots + len(old.tiles)
        roots[np.isin(new.tiles["slot"], region.slots)] = old.roots
        largest_m = np.full(self._spec.slots + 1, cell_m)
        largest_m[region.slots] = np.inf
        supports = _supports_of(old, self._spec.slots)
        tiles = cast(RecordsOf[Tile], np.append(old.tiles, new.tiles))
        both = Tree(tiles, roots, np.vstack([old.rewards, new.rewards]))
        region = self.split(Region(both, stride))
        while True:
            tiles = region.tree.tiles
            coarse = tiles["is_leaf"] & (tiles["cell_m"] > largest_m[tiles["slot"]])
            region = self.split(region, coarse)
            if not coarse.any():
                return region
            _confine(region.tree, supports, self._spec.step_m)

    def cut(self, region: Region, slot: int, normal: Floats, edge: float) -> list[Region]:
        """The flights whose cell in `slot` is short of a line, and those whose cell is beyond it.

        The line is `edge` metres from the start, along the unit vector `normal` (2,).
        """
        sides = []
        for is_beyond in (False, True):
            tree = region.tree._replace(rewards=region.tree.rewards.copy())
            _keep_side(tree, slot, normal, edge, is_beyond)
            _confine(tree, _supports_of(tree, self._spec.slots), self._spec.step_m)
            sides.append(self.split(region._replace(tree=tree)))
        return sides


def _live_tiles(tree: Tree) -> Bools:
    return kill_cells(tree, tree.rewards, tree.rewards, DEAD) >= 0


def _supports_of(tree: Tree, slots: int) -> Floats:
    """(N + 1, directions): the supports in metres. They are infinite for a slot with no stage."""
    supports = np.full((slots + 1, len(DIRECTIONS)), np.inf)
    supports[tree.tiles["slot"][tree.roots]] = -np.inf
    _raise_supports(tree, supports)
    return supports


def _confine(tree: Tree, supports: Floats, step_m: float) -> None:
    """Drop each cell that no flight within the `supports` (N + 1, directions) can be in.

    A stage's support in a direction u is the highest u · q over its live cells. No flight gains
    more than a step on that in a slot, so one stage's supports limit those of all the others.
    """
    flown = (step_m + SLACK_M) * np.arange(len(supports))[:, None]
    onwards = np.minimum.accumulate(supports - flown) + flown
    backwards = np.minimum.accumulate((supports + flown)[::-1])[::-1] - flown
    _drop_beyond(tree, np.minimum(onwards, backwards))


@leaf
def _keep_side(tree: Tree, slot: int, normal: Floats, edge: float, is_beyond: bool) -> None:
    """Keep only those cells of a slot whose centre is on one side of `normal` · q = `edge`."""
    for tile in tree.tiles:
        if not tile.is_leaf or tile.slot != slot:
            continue
        for cell in range(CELLS):
            x, y = centre_of(tile, cell)
            if (normal[X] * x + normal[Y] * y > edge) != is_beyond:
                _drop(tree, tile, cell)


@leaf
def _drop(tree: Tree, tile: Tile, cell: int) -> None:
    for row in range(tile.first, tile.first + tile.count):
        tree.rewards[row, cell] = DEAD


@leaf
def _spread_m(tile: Tile, ux: float, uy: float) -> float:
    """How far a cell of the tile reaches beyond its centre, in the direction (ux, uy)."""
    return (abs(ux) + abs(uy)) * (tile.cell_m / 2 + SLACK_M)


@leaf
def _raise_supports(tree: Tree, supports: Floats) -> None:
    for tile in tree.tiles:
        if not tile.is_leaf:
            continue
        live = 0
        for row in range(tile.first, tile.first + tile.count):
            live |= live_cells(tree.rewards, row)
        for j in range(len(DIRECTIONS)):
            ux, uy = DIRECTIONS[j, X], DIRECTIONS[j, Y]
            spread = _spread_m(tile, ux, uy)
            if ux * tile.x + uy * tile.y + 4 * spread <= supports[tile.slot, j]:
                continue
            for cell in range(CELLS):
                if live >> cell & 1:
                    x, y = centre_of(tile, cell)
                    supports[tile.slot, j] = max(supports[tile.slot, j], ux * x + uy * y + spread)


@leaf
def _drop_beyond(tree: Tree, supports: Floats) -> None:
    for tile in tree.tiles:
        if not tile.is_leaf:
            continue
        for j in range(len(DIRECTIONS)):
            ux, uy = DIRECTIONS[j, X], DIRECTIONS[j, Y]
            spread = _spread_m(tile, ux, uy)
            limit = supports[tile.slot, j]
            if ux * tile.x + uy * tile.y + 2 * spread < limit:
                continue
            for cell in range(CELLS):
                x, y = centre_of(tile, cell)
                if ux * x + uy * y - spread > limit:
                    _drop(tree, tile, cell)
