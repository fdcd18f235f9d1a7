import pickle

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test, state_test
from pettingzoo.utils import parallel_to_aec

import uav_env
from tests.support.episodes import play_fleet
from uav_env import InputError
from uav_env.inputs.loading import load

FAMILY = load("random-fleet")
MOVING = {"mobility": {"model": "gauss-markov"}, "channel": {"model": "urban"}, "power_dbm": 30}


@pytest.mark.filterwarnings("ignore")
def test_pettingzoo_checks_pass():
    parallel_api_test(uav_env.parallel_env(), num_cycles=120)
    parallel_seed_test(uav_env.parallel_env)
    state_test(parallel_to_aec(uav_env.parallel_env()), uav_env.parallel_env(), num_cycles=60)


@pytest.mark.parametrize(
    "changes",
    [{}, {"spectrum": "pooled"}, {"kind": "max-min"}, MOVING, MOVING | {"kind": "max-min"}],
)
def test_the_return_is_the_scorers_score(changes):
    env = uav_env.parallel_env(FAMILY.replace(**changes))
    for seed in range(3):
        total, infos = play_fleet(env, seed)
        flight = env.flight()
        assert flight.feasible
        assert total * env.reward_scale == pytest.approx(flight.score, rel=1e-9)
        assert infos["uav_1"]["bits_per_joule"] == pytest.approx(flight.bits_per_joule)
        assert infos["uav_2"]["position"].tolist() == [-200, 1000]


def test_a_fleet_of_one_plays_as_the_lone_uav():
    lone = uav_env.load_scenario("paper-multi")
    env = uav_env.parallel_env(lone.replace(fleet={"uavs": [{"start": (0, 0), "end": (0, 1000)}]}))
    single, rng = gym.make("UavOfdma-v0", scenario=lone), np.random.default_rng(0)
    env.reset(seed=0), single.reset(seed=0)
    for action in rng.normal(0.4, 1, (50, 2)):
        seen, reward, *_ = single.step(action)
        observations, rewards, *_ = env.step({"uav_0": action})
        assert observations["uav_0"][
            : env.observation_layout["fleet"].slice.start
        ] == pytest.approx(seen, abs=1e-6)
        assert rewards["uav_0"] == pytest.approx(reward)


def test_no_safe_plans_and_wrong_envs_are_named():
    uavs = [{"start": (0, 0), "end": (0, 1000)}, {"start": (0, 1000), "end": (0, 0)}]
    scenario = uav_env.load_scenario("paper-single").replace(fleet={"uavs": uavs}, duration_s=20)
    with pytest.raises(InputError, match="no set of plans"):
        uav_env.parallel_env(scenario)
    uav_env.parallel_env(scenario.replace(duration_s=22)).reset()
    with pytest.raises(InputError, match="parallel_env"):
        gym.make("UavOfdma-v0", scenario="random-fleet")
    with pytest.raises(InputError, match=r"gym\.make"):
        uav_env.parallel_env("random")
    with pytest.raises(InputError, match="two finite numbers for uav_1"):
        (env := uav_env.parallel_env()).reset(), env.step({"uav_0": (0, 0)})


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_env_plays_the_parallel_envs_episodes(mode):
    envs = gym.make_vec("UavOfdma-v0", 200, scenario="random-fleet", autoreset_mode=mode)
    env, rng = uav_env.parallel_env(), np.random.default_rng(0)
    envs.reset(seed=5), env.reset(seed=5 + 177)
    for slot in range(60):
        actions = rng.normal(0.3, 1, (200, 3, 2))
        observations, rewards, *_ = envs.step(actions)
        if env.agents:
            assert (
                env.step(dict(zip(env.agents, actions[177], strict=True)))[1]["uav_0"]
                == rewards[177]
            )
        if not env.agents and (mode == "SameStep" or slot == 50):
            env.reset()
        assert observations[177].ravel().tolist() == env.state().tolist()
        envs = pickle.loads(pickle.dumps(envs)) if slot == 20 else envs


def test_supersuit_skips_frames_as_the_seed_says():
    import supersuit

    def steps_taken(seed):
        env, steps = supersuit.frame_skip_v0(uav_env.parallel_env(scenario=FAMILY), (1, 6)), []
        env.reset(seed=seed)
        while env.agents:
            env.step(dict.fromkeys(env.agents, (0.0, 0.4)))
            steps.append(int(env.unwrapped.world.slots_flown[0]))
        return steps

    assert steps_taken(1) == steps_taken(1) != steps_taken(2)
