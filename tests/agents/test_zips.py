"""A zip flies only if the env gives it what it learnt from, and reads its actions as it means."""

import json

import gymnasium as gym
import numpy as np
import pytest
import sb3_contrib
from gymnasium.spaces import Box, Dict, Discrete, MultiDiscrete
from gymnasium.wrappers import NormalizeObservation, RescaleObservation, TransformAction
from stable_baselines3 import A2C, DDPG, DQN, PPO, SAC, TD3
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import agents
import uav_bench
import uav_env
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
    with pytest.raises(InputError, match=r"actions are Box.*\(7,\).*weights="):
        agents.fly("random-fair", load(), weights="scheduler")
    assert path_of(load(), "random-fair") == path_of(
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


def flown_by(model, envs):
    """The positions when Stable-Baselines3 itself runs the model, in its own wrappers."""
    seen, state, path = envs.reset(), None, [[0.0, 0.0]]
    for _ in range(50):
        action, state = model.predict(seen, state, deterministic=True)
        seen, _, _, (info,) = envs.step(action)
        path.append(info["position"].tolist())
    return path


def one_env(wrapper=lambda env: env, **options):
    return DummyVecEnv([lambda: wrapper(gym.make("UavOfdma-v0", **options))])


@pytest.mark.parametrize(
    ("algorithm", "settings"),
    [
        *((each, {}) for each in (PPO, A2C, SAC, TD3, DDPG, DQN)),
        *((each, {"use_sde": True}) for each in (PPO, SAC)),
        *((getattr(sb3_contrib, name), {}) for name in sb3_contrib.__all__),
    ],
)
def test_every_algorithm_flies_as_it_does_in_its_own_library(algorithm, settings):
    is_discrete = algorithm.__name__ in ("DQN", "QRDQN", "MaskablePPO")
    envs = one_env(actions="discrete" if is_discrete else "continuous")
    if hasattr(algorithm, "load_replay_buffer"):
        settings = settings | {"buffer_size": 16}
    if algorithm is sb3_contrib.ARS:
        settings = {"zero_policy": False}
    model = algorithm(next(iter(algorithm.policy_aliases)), envs, seed=1, **settings)
    model.save("m.zip")
    assert np.allclose(path_of(load()), flown_by(model, envs), atol=1e-3)


STACKS = {
    "sb3": lambda **options: VecFrameStack(one_env(**options), 3),
    "gymnasium": lambda **options: one_env(
        lambda env: gym.wrappers.FrameStackObservation(env, 3), **options
    ),
    "normalised first": lambda **options: VecFrameStack(VecNormalize(one_env(**options)), 3),
    "normalised last": lambda **options: VecNormalize(VecFrameStack(one_env(**options), 3)),
}


@pytest.mark.parametrize("stack", STACKS)
def test_a_zip_knows_its_envs_options_and_its_frame_stack(stack, evaluate):
    options = {"observation": "routes", "user_order": "scenario", "max_users": 7, "max_zones": 3}
    envs = STACKS[stack](scenario="paper-multi", **options)
    model = model_of(PPO, envs).learn(8)
    model.policy.action_net.weight.data *= 100  # Its moves then show what it sees.
    model.save("m.zip")
    flags = ["--agent", "m.zip", "--trust-pickle", "--scenario", "paper-multi", "--json"]
    if statistics := model.get_vec_normalize_env():
        statistics.training = False
        statistics.save("s.pkl")
        flags += ["--vec-normalize", "s.pkl"]
    (row,) = json.loads(evaluate(*flags)[1])["results"]
    assert np.allclose(row["trajectory"], flown_by(model, envs), atol=1e-3)


def test_a_zip_that_says_nothing_of_its_env_is_told_on_the_command_line(evaluate):
    envs = STACKS["sb3"](actions="discrete")
    model = model_of(DQN, envs)
    model.action_space = Discrete(9)
    model.save("m.zip")
    assert "action space is Discrete(9)" in evaluate("--agent", "m.zip", "--trust-pickle")[2]
    agent = "Mine=m.zip(actions=discrete, frame_stack=3)"
    (row,) = json.loads(evaluate("--agent", agent, "--trust-pickle", "--json")[1])["results"]
    assert (row["method"], row["trajectory"]) == ("Mine", flown_by(model, envs))


def test_wrappers_stand_between_a_zip_and_the_env_also_in_a_comparison():
    def polar(env):
        def velocity(action):
            return action[0] * np.array([np.cos(action[1]), np.sin(action[1])])

        return TransformAction(env, velocity, SPEED_AND_HEADING)

    envs = one_env(polar)
    model = model_of(SAC, envs)
    model.save("m.zip")
    agent = agents.load_agent("m.zip", trust_pickle=True, wrappers=[polar])
    (comparison,) = uav_bench.compare({"polar": agent}, reference=False).comparisons
    assert np.allclose(comparison.flights["polar"].trajectory, flown_by(model, envs), atol=1e-3)


def test_a_zip_from_a_list_flies_its_smaller_layouts_and_names_what_a_larger_one_needs():
    few, many = (uav_env.load_family("random").replace(users=n).draw() for n in (2, 4))
    model_of(PPO, agents.SB3VecEnv([few, many], 2, seed=0)).save("m.zip")
    assert agents.fly(few, load()).flight
    with pytest.raises(InputError, match=r"m\.zip: max_users must be from 5"):
        agents.fly("paper-multi", load())
