"""The innermost step of forward-backward, compiled and interpreted, against plain geometry."""

import numpy as np
import pytest

from planners.optimum.separable.forward_backward import _Pair, relax_cells
from uav_env.basics.jit import always_compiled, leaf

PLACES = np.array([(cell % 4 - 1.5, cell // 4 - 1.5) for cell in range(16)])


@always_compiled
@leaf
def compiled(best, values, pair):
    return relax_cells(best, values, pair)


@pytest.mark.parametrize("relax", [compiled, relax_cells.interpreted], ids=["compiled", "numpy"])
def test_each_cell_gets_the_best_source_in_its_reach(relax):
    rng = np.random.default_rng(0)
    for _ in range(50):
        # Float32 holds these lengths exactly, and couldn't tell such large values apart.
        pair = _Pair(*map(float, rng.integers([-30, -30, 1, 1, 0, 5], [30, 30, 9, 9, 5, 40])))
        best, values = (2**30 + rng.integers(0, 50, (2, 16))).astype(np.int32)
        targets = pair.target_cell_m * PLACES + (pair.dx, pair.dy)
        apart = np.abs(targets[:, None] - pair.source_cell_m * PLACES)
        is_near = (np.maximum(apart - pair.halves_m, 0) ** 2).sum(axis=2) <= pair.reach_m**2
        expected = np.maximum(best, np.where(is_near, values, -1).max(axis=1))
        assert relax(best, values, pair) == expected.min()
        assert best.tolist() == expected.tolist()
