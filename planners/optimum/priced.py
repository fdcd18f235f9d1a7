"""The relaxation with a weight for each user, as a bound on any objective."""

import copy

import numpy as np

from planners.optimum.gains import totals_along
from planners.optimum.relaxation import Relaxation, Sketch
from planners.optimum.tiles import CELLS, DEAD, POINT, Tree, Values, centre_of
from uav_env import Scenario
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats, Records, leaf
from uav_env.radio.link import weighted


class PricedRelaxation(Relaxation):
    """`solve` and `prune` speak in the objective's unit. Call `price` before each `solve`."""

    def __init__(self, scenario: Scenario, stride: int, deadline: Deadline) -> None:
        super().__init__(scenario, stride, deadline)
        self._utility = scenario.utility

    def price(self, weights: Floats) -> None:
        """Each must be above 0, and at most 1."""
        self._earnings = self._earnings._replace(users=weighted(self._earnings.users, weights))
        self._offset, slope = self._utility.line(weights)
        self._unit = slope * self._earnings.unit
        leaves = self.tiles[self.tiles["is_leaf"]]
        if self._earnings.is_still:
            is_point, used = leaves["level"] == POINT, np.zeros(len(self._atlas.squares), np.bool_)
            used[leaves["square"][~is_point]] = True
            self._fill_squares(self._atlas.squares[used])
            _copy_gains(self._tree, self._atlas.squares, self._atlas.gains)
            leaves = leaves[is_point]
        self._fill(leaves, self._tree.gains)

    def totals(self, sketch: Sketch) -> Floats:
        """(K,): what the gains of its cells assume for each user."""
        return totals_along(sketch.path - self._spec.start, sketch.cell_m, self._earnings)

    @property
    def live_cells(self) -> int:
        return int(np.count_nonzero(self._tree.gains >= 0))

    @property
    def squares(self) -> int:
        """Of the map, which all branches share."""
        return len(self._atlas.squares)

    @property
    def stride(self) -> int:
        return self._stages.stride

    def cut(self, slot: int, point: Floats, normal: Floats) -> "PricedRelaxation":
        """Part the cells of a stage by a line, and return a copy that has those of one side."""
        other = copy.copy(self)
        other._tree = self._tree._replace(gains=self._tree.gains.copy())
        edge = float((point - self._spec.start) @ normal)
        for side, relaxation in ((True, self), (False, other)):
            _keep_side(relaxation._tree, slot, normal[0], normal[1], edge, side)
        return other


@leaf
def _copy_gains(tree: Tree, squares: Records, gains: Values) -> None:
    for t in range(len(tree.tiles)):
        tile = tree.tiles[t]
        for part in range(tile.count if tile.is_leaf and tile.level != POINT else 0):
            row, source = tile.first + part, squares[tile.square].first + part
            for cell in range(CELLS):
                tree.gains[row, cell] = gains[source, cell] if tree.gains[row, cell] >= 0 else DEAD


@leaf
def _keep_side(tree: Tree, slot: int, nx: float, ny: float, edge: float, side: bool) -> None:
    for t in range(len(tree.tiles)):
        tile = tree.tiles[t]
        for cell in range(CELLS if tile.is_leaf and tile.slot == slot else 0):
            x, y = centre_of(tile, cell)
            for row in range(tile.first, tile.first + tile.count):
                if (x * nx + y * ny > edge) != side:
                    tree.gains[row, cell] = DEAD
