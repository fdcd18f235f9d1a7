from itertools import pairwise, product

import numpy as np
import pytest

from uav_env.basics.dynamic_programming import longest_path_search
from uav_env.basics.jit import leaf


@leaf
def predecessors(problem, stage, j, spans):
    """The neighbours of a point, on a lattice of two rows and three columns."""
    for row in range(2):
        spans[row, 0], spans[row, 1] = 3 * row + max(j % 3 - 1, 0), 3 * row + min(j % 3 + 2, 3)
    return 2


@leaf
def cost(problem, stage, i, j):
    return problem[0][stage, i, j]


@leaf
def reward(problem, stage, j):
    return problem[1][stage, j]


search = longest_path_search(predecessors, cost, reward)


@pytest.mark.parametrize("seed", range(20))
def test_the_longest_path_is_the_best_of_all_paths(seed):
    rng = np.random.default_rng(seed)
    costs, rewards = rng.choice([0, 0, 0.3, 2, np.inf], (4, 6, 6)), rng.normal(size=(4, 6))

    def value(path):
        legs = enumerate(pairwise(path), 1)
        # On this lattice of two rows, only the first and the last column are out of reach.
        return sum(
            rewards[s, j] - costs[s, i, j] if abs(i % 3 - j % 3) < 2 else -np.inf
            for s, (i, j) in legs
        )

    found = search((costs, rewards), 3, 6, 0)
    for end in range(6):
        best = max(value((0, *middle, end)) for middle in product(range(6), repeat=2))
        assert found.values[end] == pytest.approx(best)
        path = found.path_to(end)
        assert path is None if best == -np.inf else value(path) == pytest.approx(best)
