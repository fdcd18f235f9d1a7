"""Lagrangian relaxation: a weighted sum of the users' totals T bounds any objective.

    score ≤ offset(w) + slope(w) × max over flights of w · T

The weights w are the multipliers. A weighted sum adds up slot by slot, so dynamic programming over
the cells bounds its maximum.
"""

import copy

import numpy as np

from planners.optimum.bounds.cell_rewards import totals_along
from planners.optimum.bounds.relaxation import CellPath, Relaxation
from planners.optimum.bounds.stage_quadtrees import CELLS, DEAD, POINT, Tree, Values, centre_of
from uav_env import Scenario
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats, Records, leaf
from uav_env.basics.user_table import weighted


class LagrangianRelaxation(Relaxation):
    """`solve` and `prune` use the objective's unit. Call `set_weights` before each `solve`."""

    def __init__(self, scenario: Scenario, stride: int, deadline: Deadline) -> None:
        super().__init__(scenario, stride, deadline)
        self._utility = scenario.utility

    def set_weights(self, weights: Floats) -> None:
        """Work out the cells' rewards for `weights` (K,), each above 0 and at most 1."""
        self._model = self._model._replace(users=weighted(self._model.users, weights))
        self._offset, slope = self._utility.linear_bound(weights)
        self._unit = slope * self._model.unit
        leaves = self.tiles[self.tiles["is_leaf"]]
        if self._model.is_still:
            is_point, used = leaves["level"] == POINT, np.zeros(len(self._map.squares), np.bool_)
            used[leaves["square"][~is_point]] = True
            self._fill_squares(self._map.squares[used])
            _copy_rewards(self._tree, self._map.squares, self._map.rewards)
            leaves = leaves[is_point]
        self._fill(leaves, self._tree.rewards)

    def totals(self, cell_path: CellPath) -> Floats:
        """(K,): the users' totals in bps/Hz that the rewards of its cells assume."""
        return totals_along(cell_path.path - self._spec.start, cell_path.cell_m, self._model)

    @property
    def live_cells(self) -> int:
        return int(np.count_nonzero(self._tree.rewards >= 0))

    @property
    def squares(self) -> int:
        """The number of squares in the map, which all branches share."""
        return len(self._map.squares)

    @property
    def stride(self) -> int:
        return self._stages.stride

    def cut(self, slot: int, point: Floats, normal: Floats) -> "LagrangianRelaxation":
        """Part the cells of a stage by a line, and return a copy that has those of one side."""
        other = copy.copy(self)
        other._tree = self._tree._replace(rewards=self._tree.rewards.copy())
        edge = float((point - self._spec.start) @ normal)
        for side, relaxation in ((True, self), (False, other)):
            _keep_side(relaxation._tree, slot, normal[0], normal[1], edge, side)
        return other


@leaf
def _copy_rewards(tree: Tree, squares: Records, rewards: Values) -> None:
    for t in range(len(tree.tiles)):
        tile = tree.tiles[t]
        for part in range(tile.count if tile.is_leaf and tile.level != POINT else 0):
            row, source = tile.first + part, squares[tile.square].first + part
            for cell in range(CELLS):
                if tree.rewards[row, cell] >= 0:
                    tree.rewards[row, cell] = rewards[source, cell]


@leaf
def _keep_side(tree: Tree, slot: int, nx: float, ny: float, edge: float, side: bool) -> None:
    for t in range(len(tree.tiles)):
        tile = tree.tiles[t]
        for cell in range(CELLS if tile.is_leaf and tile.slot == slot else 0):
            x, y = centre_of(tile, cell)
            for row in range(tile.first, tile.first + tile.count):
                if (x * nx + y * ny > edge) != side:
                    tree.rewards[row, cell] = DEAD
