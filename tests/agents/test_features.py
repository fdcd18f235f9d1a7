"""The blocks of features, alone and in mixtures, against what the env then does."""

import gymnasium as gym
import numpy as np
import pytest

from agents.features import sets
from agents.features.tokens import FeatureBlock
from agents.features.visits import OWN
from uav_env import InputError
from uav_env.basics.records import columns
from uav_env.inputs.loading import load


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "changes"),
    [
        ("random", {}),
        ("random-fleet", {}),
        ("random-city", {}),
        ("random-city-hidden", {"battery_wh": 50}),
    ],
)
def test_the_reward_in_the_tokens_is_that_of_a_hover(family, changes):
    scenario = load(family).draw(0).replace(min_rate=0, **changes)
    envs = gym.make_vec("UavOfdma-v0", 1, scenario=scenario, shield=False)
    layout = envs.observation_layout
    observations = envs.reset(seed=0)[0].reshape(-1, layout.size)
    own = sets.SetAdapter(envs.world, layout).tokens(observations)[0]
    reward = envs.step(np.zeros(envs.action_space.shape))[1][0]
    assert own[:, OWN.reward] / 5 + 0.6 == pytest.approx(reward, abs=1e-3)
    assert own.shape[1] == sets.SetAdapter.sizes(layout).own


def test_a_new_block_extends_the_tokens_and_says_what_it_needs(monkeypatch):
    def describe(models, battery, own, users):
        own[:, 0] = battery[:, 0]
        users[:] = 7

    block = FeatureBlock(("battery",), columns("a"), columns("b", "c"), describe, "no battery")
    monkeypatch.setitem(sets.FEATURE_BLOCKS, "toy", block)
    envs = gym.make_vec("UavOfdma-v0", 2, scenario="random-energy")
    layout, observations = envs.observation_layout, envs.reset(seed=0)[0]
    own, users, _ = sets.SetAdapter(envs.world, ["toy"]).tokens(observations)
    plain_own, plain_users, _ = sets.SetAdapter(envs.world, []).tokens(observations)
    assert np.array_equal(own[:, :-1], plain_own)
    assert np.array_equal(own[:, -1], layout["battery"].read(observations)[:, 0])
    assert np.array_equal(users, np.pad(plain_users, ((0, 0), (0, 0), (0, 2)), constant_values=7))
    with pytest.raises(InputError, match="no battery"):
        sets.SetAdapter(gym.make_vec("UavOfdma-v0").world, ["toy"])
