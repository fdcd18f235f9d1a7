"""A zip flies only if the env gives it what it learnt from, and reads its actions as it means."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Box, Dict, Discrete, MultiDiscrete
from gymnasium.wrappers import NormalizeObservation, RescaleObservation, TransformAction
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import agents
from uav_env import InputError

pytestmark = pytest.mark.slow

SPEED_AND_HEADING = Box(np.float32([0, -np.pi]), np.float32([1, np.pi]))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def model_of(algorithm, env):
    options = {"buffer_size": 16} if algorithm in (SAC, TD3, DQN) else {"n_steps": 4}
    if algorithm is PPO:
        options |= {"batch_size": 4, "n_epochs": 1}
    policy = "MultiInputPolicy" if isinstance(env.observation_space, Dict) else "MlpPolicy"
    return algorithm(policy, env, seed=0, policy_kwargs={"net_arch": [4]}, **options)


def normalised(**options):
    return VecNormalize(DummyVecEnv([lambda: gym.make("UavOfdma-v0")]), **options)


def load(statistics=None):
    return agents.load_agent("m.zip", trust_pickle=True, vec_normalize=statistics)


def path_of(agent, scenario="paper-single", **options):
    return agents.fly(scenario, agent, **options).flight.trajectory.tolist()


@pytest.mark.parametrize(
    ("algorithm", "space"),
    [
        (PPO, SPEED_AND_HEADING),
        (SAC, SPEED_AND_HEADING),
        (PPO, Box(-50, 50, (2,))),
        (PPO, Box(0, 1, (2,))),
        (PPO, Box(-1, 1, (1,))),
        (PPO, Box(-1, 1, (1, 2))),
        (PPO, MultiDiscrete([3, 3])),
        (DQN, Discrete(9)),
    ],
)
def test_another_action_space_is_refused(algorithm, space):
    model_of(algorithm, TransformAction(gym.make("UavOfdma-v0"), np.array, space)).save("m.zip")
    with pytest.raises(InputError, match=r"action space is.*file\.py:policy"):
        load()


def test_a_dict_of_observations_is_refused():
    env = gym.make("UavOfdma-v0")
    env = gym.wrappers.TransformObservation(env, dict, Dict(all=env.observation_space))
    model_of(PPO, env).save("m.zip")
    with pytest.raises(InputError, match="observation space is"):
        load()


def test_a_model_that_weighs_the_users_needs_an_env_that_lets_it():
    model = model_of(PPO, gym.make("UavOfdma-v0", scenario="random-fair", weights="agent"))
    model.save("m.zip")
    with pytest.raises(InputError, match=r"actions are 7 numbers.*weights="):
        agents.fly("random-fair", load())
    assert path_of(load(), "random-fair", weights="agent") == path_of(
        lambda seen: model.predict(seen, deterministic=True)[0], "random-fair", weights="agent"
    )


@pytest.mark.parametrize("algorithm", [PPO, A2C, SAC, TD3])
def test_statistics_are_needed_if_and_only_if_they_changed_the_observations(algorithm):
    rewards_only = normalised(norm_obs=False)
    both = normalised()
    model = model_of(algorithm, both).learn(8)
    model.save("m.zip")
    with pytest.raises(InputError, match=r"normalised observations\. Pass.*--vec-normalize"):
        load()
    both.save("both.pkl")
    rewards_only.save("rewards.pkl")
    with pytest.raises(InputError, match="these statistics change none"):
        load("rewards.pkl")
    assert path_of(load("both.pkl")) == path_of(
        lambda seen: model.predict(both.normalize_obs(seen), deterministic=True)[0]
    )

    model = model_of(algorithm, rewards_only).learn(8)
    model.save("m.zip")
    with pytest.raises(InputError, match="Leave them out"):
        load("both.pkl")
    truth = path_of(lambda seen: model.predict(seen, deterministic=True)[0])
    assert path_of(load()) == path_of(load("rewards.pkl")) == truth


@pytest.mark.parametrize(
    "wrapper",
    [NormalizeObservation, lambda env: RescaleObservation(env, np.float32(-1), np.float32(1))],
)
def test_gymnasiums_own_normalising_is_noticed(wrapper):
    model_of(PPO, wrapper(gym.make("UavOfdma-v0"))).learn(4).save("m.zip")
    with pytest.raises(InputError, match=r"normalised observations.*another wrapper"):
        load()


@pytest.mark.parametrize(("algorithm", "sign"), [(PPO, "under VecNormalize"), (SAC, "beside it")])
def test_a_zip_that_lost_its_last_observation_is_judged_by_other_signs(algorithm, sign):
    envs = normalised()
    model = model_of(algorithm, envs).learn(8)
    model.set_env(envs)
    model.save("m.zip")
    envs.save("statistics.pkl")
    with pytest.raises(InputError, match=sign):
        load()
    assert path_of(load("statistics.pkl")) == path_of(
        lambda seen: model.predict(envs.normalize_obs(seen), deterministic=True)[0]
    )


@pytest.mark.parametrize("scenario", ["random-fleet", "random-wide", "random-energy"])
def test_every_kind_of_scenario_passes_as_not_normalised(scenario):
    model = model_of(A2C, agents.SB3VecEnv(scenario, 2, seed=0)).learn(8)
    model.save("m.zip")
    assert load().name == "m.zip"
