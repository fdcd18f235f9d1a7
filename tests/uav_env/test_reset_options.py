"""Every env honours the options and arguments that it takes, and refuses the rest."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

import agents
import uav_env
from uav_env import InputError, load_scenario

MAKERS = {
    "single": lambda **options: gym.make("UavOfdma-v0", scenario="random", **options).unwrapped,
    "vector": lambda **options: gym.make_vec("UavOfdma-v0", 2, scenario="random", **options),
    "fleet": uav_env.parallel_env,
}
any_env = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)


def layouts(env):
    return [env.world.scenario(e) for e in range(len(env.world.slots))]


def drawn(family, seeds, episodes):
    return [load_scenario(family, *pair) for pair in zip(seeds, episodes, strict=True)]


@any_env
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"episod": 1}, "Did you mean 'episode'"),
        ({"episode": 1, "scenario": "random"}, "no option 'scenario'"),
        ({"episode": 1, "options": 1}, "no option 'options'"),
        ({"episode": -1}, "whole number"),
        ({"episode": 1.5}, "whole number"),
        ({"episode": True}, "whole number"),
        (3, "a dict"),
    ],
)
def test_bad_options_are_refused_and_change_nothing(make, options, words):
    env = make()
    env.reset(seed=1)
    before = layouts(env)
    with pytest.raises(InputError, match=words):
        env.reset(seed=2, options=options)
    assert layouts(env) == before


@any_env
def test_an_episode_can_be_chosen_and_the_sequence_goes_on_from_it(make):
    env = make()
    env.reset(seed=4, options={"episode": 7, "minari_autoseed": False})
    assert layouts(env)[0] == load_scenario(env.world.source, 4, 7)
    env.reset(options={})
    assert layouts(env)[0] == load_scenario(env.world.source, 4, 8)


def test_each_copy_can_have_its_own_episode():
    envs = gym.make_vec("UavOfdma-v0", 3, scenario="random")
    theirs = gym.make_vec("UavOfdma-v0", 3, "sync", scenario="random")
    ours, wanted = (each.reset(seed=4, options={"episode": 7})[0] for each in (envs, theirs))
    assert np.array_equal(ours, wanted)
    envs.reset(options={"episode": [2, None, 3], "reset_mask": [True, True, False]})
    assert layouts(envs) == drawn("random", (4, 5, 6), (2, 8, 7))


@pytest.mark.parametrize("mask", [[0, 1], np.array([1, 0]), [0.0, 1.0], [True], None])
def test_a_mask_is_booleans(mask):
    envs = MAKERS["vector"]()
    envs.reset(seed=0)
    with pytest.raises(InputError, match="2 booleans"):
        envs.reset(options={"reset_mask": mask})


@any_env
@pytest.mark.parametrize("shield", ["False", "off", None])
def test_the_shield_is_on_or_off(make, shield):
    with pytest.raises(InputError, match="shield is True or False"):
        make(shield=shield)


def test_an_action_for_an_agent_that_is_not_there_is_refused():
    env = uav_env.parallel_env()
    env.reset(seed=0)
    with pytest.raises(InputError, match="no agent 'uav_3'"):
        env.step({f"uav_{u}": [0, 1] for u in range(4)})


@pytest.mark.parametrize(("family", "uavs"), [("random", 1), ("random-fleet", 3)])
def test_the_adapter_takes_options_once(family, uavs):
    envs = agents.SB3VecEnv(family, 2)
    seeds = envs.seed(0)[::uavs]
    envs.set_options({"episode": 5})
    envs.reset()
    assert layouts(envs.envs) == drawn(family, seeds, (5, 5))
    envs.reset()
    assert layouts(envs.envs) == drawn(family, seeds, (6, 6))
    envs.set_options([{"episode": 2}] * uavs + [{}] * uavs)
    envs.reset()
    assert layouts(envs.envs) == drawn(family, seeds, (2, 7))
    envs.env_method("reset", seed=3, options={"episode": 9}, indices=[0])
    assert layouts(envs.envs) == drawn(family, (3, seeds[1]), (9, 7))


def test_the_adapter_refuses_what_it_would_ignore():
    envs = agents.SB3VecEnv("random-fleet", seed=0)
    envs.reset()
    for call, words in [
        (lambda: envs.set_options({"start": 1}), "no option 'start'"),
        (lambda: envs.set_options([{"episode": 1}]), "each of the 3 envs"),
        (lambda: envs.set_options([{"episode": 1}, {}, {}]), "same episode"),
        (lambda: envs.env_method("reset", options={"start": 1}), "no option 'start'"),
        (lambda: envs.set_attr("shield", False), "new SB3VecEnv"),
        (lambda: envs.set_attr("np_random", np.random.default_rng(0), [0]), "one object"),
        (lambda: agents.SB3VecEnv(autoreset_mode="NextStep"), "autoreset_mode"),
    ]:
        with pytest.raises(InputError, match=words):
            call()


@pytest.mark.parametrize("mode", [AutoresetMode.SAME_STEP, "SameStep"])
def test_the_adapter_resets_once_under_same_step(mode):
    envs = agents.SB3VecEnv("random", autoreset_mode=mode, max_episode_steps=1)
    (seed,) = envs.seed(0)
    envs.reset()
    observations, _, _, (info,) = envs.step(np.zeros((1, 2)))
    env = MAKERS["single"]()
    env.reset(seed=seed)
    assert np.array_equal(info["terminal_observation"], env.step([0, 0])[0])
    assert np.array_equal(observations[0], env.reset()[0])
