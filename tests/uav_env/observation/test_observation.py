import numpy as np
import pytest

import uav_env
from tests.support.episodes import make, play


def test_the_observation_is_as_documented():
    observation = make(max_users=2, max_zones=2).reset()[0]
    peak, rate = np.log2(101), np.log2(1 + 1e6 / 1.29e6)
    header = [1, 0, 2, 3, 0.1, 0.2, peak / 10, 4 / 16, 1 / 16]
    user = [1, 1.6, 1.6, rate / peak, 3 / 16 / peak, 4 / 16]
    zone = [1, 0.9, 0.9, 0.3, 0.9 * 2**0.5 - 0.3]
    assert observation == pytest.approx(header + user + [0] * 6 + zone + [0] * 5)


def test_the_observation_ignores_the_order_of_users_and_zones():
    scenario = uav_env.load_scenario("paper-multi")
    flipped = scenario.replace(users=scenario.users[::-1], zones=scenario.zones[::-1])
    actions = np.random.default_rng(0).uniform(0, 1, (50, 2))
    for a, b in zip(play(make(scenario), actions), play(make(flipped), actions), strict=True):
        assert np.array_equal(a[0], b[0])


def test_observations_stay_in_bounds_far_from_everything():
    env = make(uav_env.Scenario(users=[{"position": (9e4, 0), "min_rate": 1e3}]), shield=False)
    assert all(step[0] in env.observation_space for step in play(env, [(-1, -1)] * 50))
