"""Dropping cells by geometry alone: beyond a cut, or out of reach of another stage's cells.

A stage's support in a direction u is the highest u · q over its live cells. No flight gains more
than a step on that in a slot, so one stage's supports limit those of all the others.
"""

import numpy as np

from planners.optimum.cells.stage_quadtrees import (
    CELLS,
    DEAD,
    SLACK_M,
    Tile,
    Tree,
    centre_of,
    live_cells,
)
from uav_env.airspace.geometry import X, Y
from uav_env.basics.jit import Floats, leaf

_ANGLES = np.linspace(0, 2 * np.pi, 16, endpoint=False)
DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


def supports_of(tree: Tree, slots: int) -> Floats:
    """(N + 1, directions): the supports in metres. They are infinite for a slot with no stage."""
    supports = np.full((slots + 1, len(DIRECTIONS)), np.inf)
    supports[tree.tiles["slot"][tree.roots]] = -np.inf
    _raise_supports(tree, DIRECTIONS, supports)
    return supports


def confine(tree: Tree, supports: Floats, step_m: float) -> None:
    """Drop each cell that no flight within the `supports` (N + 1, directions) can be in."""
    flown = (step_m + SLACK_M) * np.arange(len(supports))[:, None]
    onwards = np.minimum.accumulate(supports - flown) + flown
    backwards = np.minimum.accumulate((supports + flown)[::-1])[::-1] - flown
    _drop_beyond(tree, DIRECTIONS, np.minimum(onwards, backwards))


@leaf
def keep_side(tree: Tree, slot: int, normal: Floats, edge: float, is_beyond: bool) -> None:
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
def _raise_supports(tree: Tree, directions: Floats, supports: Floats) -> None:
    for tile in tree.tiles:
        if not tile.is_leaf:
            continue
        live = 0
        for row in range(tile.first, tile.first + tile.count):
            live |= live_cells(tree.rewards, row)
        for j in range(len(directions)):
            ux, uy = directions[j, X], directions[j, Y]
            spread = _spread_m(tile, ux, uy)
            if ux * tile.x + uy * tile.y + 4 * spread <= supports[tile.slot, j]:
                continue
            for cell in range(CELLS):
                if live >> cell & 1:
                    x, y = centre_of(tile, cell)
                    supports[tile.slot, j] = max(supports[tile.slot, j], ux * x + uy * y + spread)


@leaf
def _drop_beyond(tree: Tree, directions: Floats, supports: Floats) -> None:
    for tile in tree.tiles:
        if not tile.is_leaf:
            continue
        for j in range(len(directions)):
            ux, uy = directions[j, X], directions[j, Y]
            spread = _spread_m(tile, ux, uy)
            limit = supports[tile.slot, j]
            if ux * tile.x + uy * tile.y + 2 * spread < limit:
                continue
            for cell in range(CELLS):
                x, y = centre_of(tile, cell)
                if ux * x + uy * y - spread > limit:
                    _drop(tree, tile, cell)
