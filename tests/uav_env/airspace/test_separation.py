import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.scenarios import hovering
from uav_env import Scenario, score


def test_separation_counts_between_waypoints():
    uavs = [{"start": (-25, 0), "end": (25, 0)}, {"start": (25, 30), "end": (-25, 30)}]
    scenario = Scenario(
        flight={"duration_s": 1}, users=[{"position": (0, 0)}], fleet={"uavs": uavs}
    )
    flight = score(scenario, scenario.ends)
    assert (flight.violations["separation"], flight.score) == (1, 0)
    assert flight.separation_m == pytest.approx(30)
    assert score(scenario.replace(separation_m=30), scenario.ends).feasible


@given(st.integers(0, 10**6))
def test_separation_equals_dense_sampling(seed):
    scenario, _ = hovering([(0, 0), (0, 99), (99, 0)], [(0, 0)], slots=3)
    paths = np.random.default_rng(seed).uniform(0, 100, (3, 4, 2))
    dense = np.linspace(paths[:, :-1], paths[:, 1:], 4001)
    least = np.linalg.norm(dense - np.roll(dense, 1, axis=1), axis=-1).min()
    assert least - 0.05 <= score(scenario, paths).separation_m <= least + 1e-9
