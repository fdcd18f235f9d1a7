import numpy as np
import pytest

import uav_env
from tests.oracles.closed_forms import correlation
from tests.support.scenarios import LINE, USER, many
from uav_env import Scenario


def test_gauss_markov_velocities():
    mobility = {"model": "gauss-markov", "speed_mps": 12, "spread_mps": 2, "correlation_s": 1}
    velocity = np.diff(many(mobility=mobility)[..., :2], axis=0) / 0.5
    mean = velocity.mean(axis=0)
    assert np.linalg.norm(mean, axis=1) == pytest.approx(12, abs=0.4)
    assert np.linalg.norm(mean.mean(axis=0)) < 3
    assert (velocity - mean).std() == pytest.approx(2, rel=0.02)
    assert correlation(velocity - mean, 2) == pytest.approx(np.exp(-1), abs=0.01)


def test_constant_velocity_bounces_off_the_area():
    mobility = {"model": "constant-velocity", "area": [(-50, -50), (100, 1e4)]}
    scenario = Scenario(users=[USER[0] | {"velocity_mps": (10, 3)}], mobility=mobility)
    way = uav_env.score(scenario, LINE).user_positions[:, 0]
    assert way[[10, 15, 25, 30]].tolist() == [[100, 30], [50, 45], [-50, 75], [0, 90]]
    assert not scenario.forgives_outages
    assert scenario.replace(velocity_mps=None).forgives_outages
