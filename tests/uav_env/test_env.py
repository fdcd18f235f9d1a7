import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as sb3_check_env

import uav_env
from tests.support.cases import FEASIBLE_SWEEP, case, planned
from tests.support.episodes import make, play


@pytest.mark.parametrize("scenario", ["paper-single", "paper-multi", "random", "random-dynamic"])
@pytest.mark.parametrize("shield", [True, False])
def test_both_checkers_pass_without_warnings(scenario, shield, monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(scenario, shield=shield).unwrapped)
        sb3_check_env(make(scenario, shield=shield))


def test_a_seed_fixes_every_episode_that_follows():
    actions = np.random.default_rng(0).uniform(-1, 1, (50, 2))

    def episodes(seed):
        env = make("random")
        seen = [[step[0] for step in play(env, actions, s)] for s in (seed, None, None)]
        assert env.unwrapped.scenario == uav_env.load_scenario("random", seed, 2)
        return np.array(seen)

    assert np.array_equal(episodes(7), episodes(7))
    assert not np.array_equal(episodes(7)[0], episodes(7)[1])
    assert not np.array_equal(episodes(7), episodes(8))
    assert not np.array_equal(make("random").reset()[0], make("random").reset()[0])


def test_an_episode_is_n_steps_and_then_needs_a_reset():
    env = make()
    steps = play(env, [(0, 0.4)] * 50)
    assert [step[2] for step in steps] == [False] * 49 + [True]
    assert not any(step[3] or step[4]["shielded"] for step in steps)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(np.zeros(2))


@pytest.mark.parametrize("action", [(np.nan, 0), (0, np.inf), (1, 2, 3), [[1, 1]], 0.5, "up"])
def test_bad_actions_are_errors(action):
    env = make()
    env.reset()
    with pytest.raises(ValueError, match="two finite numbers"):
        env.step(action)


def test_without_the_shield_violations_earn_less_than_any_legal_slot():
    env = make(shield=False)
    steps = play(env, [(3, 3)] * 50)
    assert steps[0][4]["position"] == pytest.approx([50 / 2**0.5] * 2)
    flight = env.unwrapped.flight()
    assert flight.violations["zone"] == 7
    assert sum(step[4]["cost"] for step in steps) == sum(flight.violations.values())
    assert all((step[1] <= -1) if step[4]["cost"] else (0 < step[1] <= 1) for step in steps)


def test_an_outage_is_penalised_and_the_episode_goes_on():
    steps = play(make(case("paper-multi-6dbm")), [(0, 0.4)] * 50)
    _, reward, done, _, info = steps[0]
    assert (reward, done, info["outage"], info["cost"]) == (-1, False, True, 1)
    assert (info["rates"] >= 3).sum() == 4


@pytest.mark.parametrize("name", FEASIBLE_SWEEP)
def test_replaying_a_plan_earns_its_throughput(name):
    flight = planned(name, "dc").flight
    actions = np.diff(flight.trajectory, axis=0) / flight.scenario.flight.step_m
    env = make(case(name), shield=False)
    earned = sum(step[1] for step in play(env, actions)) * env.unwrapped.reward_scale
    assert earned == pytest.approx(flight.throughput, rel=1e-6)
    assert env.unwrapped.flight().feasible
    env = make(case(name))
    play(env, actions)
    assert env.unwrapped.flight().score >= 0.995 * flight.throughput


@pytest.mark.parametrize("beyond_m", [0, 1e-7, 1e-5, 5e-4, 2e-3])
def test_the_last_step_is_rewarded_only_if_the_scorer_accepts_the_arrival(beyond_m):
    flight = {"end": (0, 100 + beyond_m), "duration_s": 2}
    env = make(uav_env.Scenario(users=[{"position": (0, 0)}], flight=flight), shield=False)
    _, reward, _, _, info = play(env, [(0, 1)] * 2)[-1]
    is_legal = beyond_m < 1e-6
    assert env.unwrapped.flight().feasible is is_legal
    assert (reward > 0, info["cost"] == 0) == (is_legal, is_legal)
