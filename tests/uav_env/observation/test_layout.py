import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

import uav_env
from uav_env.problem.presets import PRESETS


@pytest.mark.parametrize("preset", PRESETS)
def test_the_blocks_fill_the_observation_in_order(preset):
    envs = gym.make_vec("UavOfdma-v0", 2, scenario=preset, max_users=60)
    layout, observations, stop = envs.unwrapped.observation_layout, envs.reset(seed=0)[0], 0
    for block in layout.values():
        assert block.slice.start == stop and block.shape[-1] == len(block.entries)
        assert block.read(observations).shape == observations.shape[:-1] + block.shape
        stop = block.slice.stop
    assert stop == observations.shape[-1]
    assert pickle.loads(pickle.dumps(layout)) == copy.deepcopy(layout) == layout


def test_entries_are_found_by_name():
    env = gym.make("UavOfdma-v0", scenario="paper-multi", observation="routes")
    layout, observation = env.unwrapped.observation_layout, env.reset(seed=0)[0]
    assert list(layout) == ["uav", "users", "zones", "routes"]
    assert 500 * layout["zones"].read(observation, "x", "y")[0] == pytest.approx([230, 200])
    assert 500 * layout["zones"].read(observation, "clearance")[0] == pytest.approx(
        np.hypot(230, 200) - 150
    )
    assert layout["uav"].read(observation, "time_left") == 1
    with pytest.raises(uav_env.InputError, match="Did you mean 'radius'"):
        layout["zones"].read(observation, "radios")


def test_a_fleets_env_has_the_layout_too():
    env = uav_env.parallel_env()
    neighbours = env.observation_layout["neighbours"].read(env.reset(seed=0)[0]["uav_0"], "x")
    assert 500 * neighbours == pytest.approx([-100, -200])


def test_a_block_refuses_what_is_no_observation():
    env = uav_env.parallel_env(scenario="random-fleet")
    observations, _ = env.reset(seed=0)
    zones, size = env.observation_layout["zones"], len(observations["uav_0"])
    for wrong in (env.state(), observations, np.zeros(size - 1)):
        with pytest.raises(uav_env.InputError, match=f"an array of {size} entries"):
            zones.read(wrong, "x")
