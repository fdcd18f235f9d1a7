import multiprocessing
import os
from functools import partial

import gymnasium as gym
import joblib
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

import agents
from uav_env import InputError
from uav_env.simulation.state import INFO_KEYS

ACTIONS = np.random.default_rng(0).uniform(-0.7, 1, (160, 4, 2)).astype(np.float32)


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = [ours[key] for key in theirs], list(theirs.values())
    if isinstance(theirs, list | tuple) or getattr(theirs, "dtype", None) == np.dtype(object):
        for a, b in zip(ours, theirs, strict=True):
            assert_same(a, b)
    else:
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize(
    ("scenario", "shield"),
    [("random", True), ("random", False), ("paper-multi", True), ("random-dynamic", True)],
)
def test_it_equals_gymnasiums_loop_over_single_envs(scenario, shield, mode):
    options = {"scenario": scenario, "shield": shield}
    ours = gym.make_vec("UavOfdma-v0", 4, autoreset_mode=mode, **options)
    theirs = gym.make_vec("UavOfdma-v0", 4, "sync", {"autoreset_mode": mode}, **options)
    assert ours.metadata["autoreset_mode"] is mode
    assert not isinstance(ours, gym.vector.SyncVectorEnv)
    kept = [(ours.reset(seed=5), theirs.reset(seed=5))]
    kept += [(ours.step(actions), theirs.step(actions)) for actions in ACTIONS]
    assert_same(*zip(*kept, strict=True))  # Only now, so that a reused array would show.


def test_some_envs_can_be_reset_alone():
    ours, theirs = (
        gym.make_vec("UavOfdma-v0", 4, mode, scenario="random") for mode in (None, "sync")
    )
    assert_same(ours.reset(seed=[3, 1, 4, 1]), theirs.reset(seed=[3, 1, 4, 1]))
    for step, actions in enumerate(ACTIONS):
        assert_same(ours.step(actions), theirs.step(actions))
        if step == 20:
            mask = np.array([True, False, False, True])
            assert_same(*(envs.reset(options={"reset_mask": mask})[0] for envs in (ours, theirs)))


def test_the_adapter_equals_stable_baselines_loop_over_single_envs():
    from stable_baselines3.common.vec_env import DummyVecEnv

    ours = agents.SB3VecEnv("random", 4, seed=9, full_info=True)
    theirs = DummyVecEnv([lambda: gym.make("UavOfdma-v0", scenario="random")] * 4)
    theirs._seeds = ours.seed(9)
    assert_same(ours.reset(), theirs.reset())
    for actions in ACTIONS:
        (*a, infos), (*b, expected) = ours.step(actions), theirs.step(actions)
        assert_same(a, b)
        for key in (*INFO_KEYS, "terminal_observation"):
            assert_same([info.get(key) for info in infos], [info.get(key) for info in expected])


def test_frames_equal_the_single_envs():
    ours, theirs = (
        gym.make_vec("UavOfdma-v0", 4, mode, render_mode="rgb_array") for mode in (None, "sync")
    )
    for envs in (ours, theirs):
        envs.reset(seed=0)
        envs.step(np.abs(ACTIONS[0]))
    assert_same(ours.render(), theirs.render())


def test_misuse_is_named():
    envs = gym.make_vec("UavOfdma-v0", 4)
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(ACTIONS[0])
    envs.reset()
    for actions in (ACTIONS[0] * np.nan, ACTIONS[0, :3]):
        with pytest.raises(InputError, match="finite numbers"):
            envs.step(actions)
    with pytest.raises(InputError, match="num_envs"):
        gym.make_vec("UavOfdma-v0", 0)


def episode_of_many(scenario="random"):
    envs = gym.make_vec("UavOfdma-v0", 600, scenario=scenario)
    envs.reset(seed=2)
    actions = np.random.default_rng(0).uniform(-0.7, 1, (55, 600, 2))
    return [envs.step(each) for each in actions]


@pytest.mark.parametrize("scenario", ["random", "paper-multi", "random-dynamic"])
def test_a_second_core_changes_no_episode(scenario, monkeypatch):
    played = []
    for helped in (True, False):
        monkeypatch.setattr(
            "uav_env.simulation.state.has_second_core", lambda helped=helped: helped
        )
        played.append(episode_of_many(scenario))
    assert_same(*played)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="There is no fork here.")
def test_a_forked_worker_steps_as_its_parent_does():
    ours = episode_of_many()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_same(pool.apply_async(episode_of_many).get(timeout=120), ours)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("limit", [10, 50])
def test_a_step_limit_truncates_as_gymnasiums_wrapper_does(mode, limit):
    options = {"scenario": "random", "max_episode_steps": limit}
    ours = gym.make_vec("UavOfdma-v0", 4, autoreset_mode=mode, **options)
    theirs = gym.make_vec("UavOfdma-v0", 4, "sync", {"autoreset_mode": mode}, **options)
    assert_same(ours.reset(seed=5), theirs.reset(seed=5))
    steps = [(ours.step(actions), theirs.step(actions)) for actions in ACTIONS[:60]]
    assert_same(*zip(*steps, strict=True))
    assert steps[limit - 1][0][3].all()


def test_a_masked_reset_returns_no_row_that_the_caller_edited():
    envs = gym.make_vec("UavOfdma-v0", 4, scenario="random-dynamic")
    envs.reset(seed=0)
    observations = envs.step(ACTIONS[0])[0]
    untouched = observations.copy()
    observations[:] = 7
    again = envs.reset(options={"reset_mask": np.array([True, False, False, False])})[0]
    assert_same(again[1:], untouched[1:])


@pytest.mark.parametrize("make", [gym.make, partial(gym.make_vec, num_envs=3)])
def test_setting_the_generator_decides_the_next_episodes(make):
    env, seen = make("UavOfdma-v0", scenario="random"), []
    env.reset(seed=0)
    for seed in (1, 2, 1):
        env.np_random = np.random.default_rng(seed)
        seen.append([env.reset()[0], env.reset()[0]])
    assert_same(seen[0], seen[2])
    assert not np.array_equal(seen[0][0], seen[1][0])
    assert not np.array_equal(*seen[0])


def test_a_large_vector_env_steps_inside_joblib():
    def fly(envs, actions):
        return [envs.step(each)[:2] for each in actions]

    envs = gym.make_vec("UavOfdma-v0", 256, scenario="random")
    envs.reset(seed=1)
    actions = np.random.default_rng(0).uniform(-1, 1, (55, 256, 2))
    (theirs,) = joblib.Parallel(2, max_nbytes=100)([joblib.delayed(fly)(envs, actions)])
    assert_same(theirs, fly(envs, actions))


def test_the_adapter_gives_each_env_its_own_info_and_its_own_reset():
    from stable_baselines3.common.vec_env import DummyVecEnv

    ours = agents.SB3VecEnv("random", 4, seed=9)
    theirs = DummyVecEnv([lambda: gym.make("UavOfdma-v0", scenario="random")] * 4)
    theirs._seeds = ours.seed(9)
    assert_same(ours.reset(), theirs.reset())
    for step, actions in enumerate(ACTIONS[:80]):
        (*a, infos), (*b, expected) = ours.step(actions), theirs.step(actions)
        assert_same(a, b)
        assert len(set(map(id, infos))) == 4
        key = "terminal_observation"
        assert_same([info.get(key, 0) for info in infos], [info.get(key, 0) for info in expected])
        if step == 20:
            assert_same(*(envs.env_method("reset", indices=[0, 2]) for envs in (ours, theirs)))


@pytest.mark.parametrize(("scenario", "shape"), [("random", (2,)), ("random-fleet", (1, 3, 2))])
def test_the_adapter_takes_actions_in_any_shape_of_the_right_size(scenario, shape):
    envs = agents.SB3VecEnv(scenario, 1, seed=0)
    envs.reset()
    assert envs.step(np.zeros(shape))[1].shape == (envs.num_envs,)
    with pytest.raises(InputError, match="must have shape"):
        envs.step(np.zeros((envs.num_envs, 3)))
