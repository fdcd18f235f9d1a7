import gymnasium as gym
import numpy as np
import pytest

import agents
from uav_env.observation.uav import HEADER


def test_the_policy_ignores_order_and_padding():
    agent = agents.load_agent("pretrained")
    plain, padded = (
        gym.make("UavOfdma-v0", scenario="random", **o)
        for o in ({}, {"max_users": 9, "max_zones": 4})
    )
    observation = plain.reset(seed=3)[0]
    action = agent.policy(plain)(observation)
    assert agent.policy(padded)(padded.reset(seed=3)[0]) == pytest.approx(action, abs=1e-5)
    header, users, zones = np.split(observation, [len(HEADER), len(HEADER) + 30])
    shuffled = np.concatenate(
        [header, *users.reshape(5, -1)[[2, 0, 4, 1, 3]], *zones.reshape(2, -1)[::-1]]
    )
    assert agent.policy(plain)(shuffled) == pytest.approx(action, abs=1e-5)
