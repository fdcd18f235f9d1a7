import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from tests.support.scenarios import hovering
from uav_env import InputError, score


@pytest.mark.parametrize("seed", range(3))
def test_max_min_with_reuse_is_close_to_a_milp(seed):
    rng = np.random.default_rng(seed)
    scenario, paths = hovering([(0, 0), (400, 0)], rng.uniform(-50, 450, (4, 2)), 6, kind="max-min")
    paths[:, 1:-1] += rng.uniform(-17, 17, (2, 5, 2))
    flight = score(scenario, paths)
    unit = flight.rates / flight.allocation
    totals = np.hstack([np.hstack([np.diag(row) for row in unit]), -np.ones((4, 1))])
    bands = [
        np.append(np.outer(np.arange(6) == n, flight.serving[n] == u), 0)
        for n in range(6)
        for u in range(2)
    ]
    best = milp(
        -np.eye(25)[-1],
        integrality=np.arange(25) < 24,
        bounds=Bounds(np.append(np.ceil(1 / unit), 0)),
        constraints=[LinearConstraint(totals, 0), LinearConstraint(bands, ub=16)],
        options={"mip_rel_gap": 1e-3},
    )
    assert 0.995 <= flight.score / (-best.fun / 6) <= 1.002
    assert score(scenario, paths, flight.allocation).score == flight.score


def test_an_allocation_is_checked_on_each_band():
    scenario, paths = hovering([(0, 0), (300, 0)], [(0, 0), (100, 0), (300, 0)])
    assert score(scenario, paths, [[8, 8, 16]]).feasible
    assert score(scenario, paths, [[8, 9, 1]]).violations["subcarriers"] == 1
    assert not score(scenario.replace(spectrum="pooled"), paths, [[8, 8, 16]]).feasible
    with pytest.raises(InputError, match=r"shape \(2, 2, 2\): for each UAV"):
        score(scenario, paths[0])
