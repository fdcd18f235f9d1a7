"""The online scheduler, against closed forms and against the best allocation."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import uav_env
from tests.support.layouts import with_objective
from tests.support.scenarios import FAIR
from uav_env.env import UavOfdmaEnv

PLACES = np.array([(30, 0), (400, 300), (-700, 100), (200, -900), (1000, 1000)])


def scenario_of(places=PLACES, min_rate=0, kind="max-min", **tables):
    users = [{"position": place, "min_rate": min_rate} for place in places]
    tables = {"flight": {"end": (0, 0)}} | tables
    return uav_env.Scenario(users=users, objective={"kind": kind}, **tables)


def hovering_rates(scenario):
    """(K,): each user's bps/Hz on all subcarriers, from the origin in free space."""
    gain_m2 = 10 ** ((scenario.radio.power_dbm + 50) / 10)
    squares = (scenario.user_table()[:, :2] ** 2).sum(axis=1) + 100**2
    return scenario.radio.subcarriers * np.log2(1 + gain_m2 / squares)


def flown(scenario, action=(0.0, 0.0)):
    env = UavOfdmaEnv(scenario)
    env.reset(seed=0)
    for _ in range(scenario.flight.slots):
        env.step(action)
    return env.flight()


@pytest.mark.parametrize("power_dbm", [-30, -10, 10, 30])
def test_hovering_earns_what_time_sharing_would_on_weak_and_strong_links(power_dbm):
    scenario = scenario_of(radio={"power_dbm": power_dbm})
    rates = hovering_rates(scenario)
    assert 0.95 < flown(scenario).score * (1 / rates).sum() <= 1
    equal_times = np.exp(np.log(rates / len(rates)).mean())
    assert 0.99 < flown(scenario.replace(kind="proportional-fair")).score / equal_times <= 1 + 1e-9


@pytest.mark.parametrize("subcarriers", [16, 1200])
def test_more_users_than_slots_all_get_their_share(subcarriers):
    ring = 300 * np.exp(2j * np.pi * np.arange(16) / 16)
    flight = {"end": (0, 0), "duration_s": 5}
    places = np.column_stack([ring.real, ring.imag])
    scenario = scenario_of(places, flight=flight, radio={"subcarriers": subcarriers})
    assert flown(scenario).score > 0.9 * hovering_rates(scenario)[0] / 16


def test_no_subcarrier_goes_to_a_user_whose_data_are_complete():
    users = [{"position": (x, 0), "min_rate": 0, "data_mbit": 1} for x in range(0, 100, 10)]
    flight = {"end": (0, 0), "duration_s": 2}
    scenario = uav_env.Scenario(users=users, flight=flight, objective={"kind": "collect"})
    assert flown(scenario).score == pytest.approx(10)


@pytest.mark.parametrize("min_rate", [0, 1])
@pytest.mark.parametrize("action", [(0, 0), (0, 0.4)], ids=["hovering", "straight"])
def test_it_nears_the_best_allocation_with_minimum_rates_and_on_the_move(action, min_rate):
    scenario = scenario_of(PLACES / 2, min_rate, flight={"end": (0, 2500 * action[1])})
    flight = flown(scenario, action)
    assert flight.score > 0.95 * uav_env.score(scenario, flight.trajectory).score > 0


@pytest.mark.parametrize("spectrum", ["reuse", "pooled"])
@pytest.mark.parametrize("power_dbm", [-10, 30])
def test_a_hovering_fleet_nears_the_best_allocation(spectrum, power_dbm):
    uavs = [{"start": place, "end": place} for place in ((0, 0), (500, 500))]
    fleet = {"uavs": uavs, "spectrum": spectrum}
    scenario = scenario_of(flight={}, fleet=fleet, radio={"power_dbm": power_dbm})
    envs = gym.make_vec("UavOfdma-v0", 1, scenario=scenario)
    envs.reset(seed=0)
    totals = sum(envs.step(np.zeros((1, 2, 2)))[4]["rates"][0] for _ in range(50))
    best = uav_env.score(scenario, np.repeat(scenario.ends[:, :1], 51, axis=1))
    assert totals.min() / 50 == pytest.approx(best.flown_score)
    assert 0.95 * best.score < best.flown_score <= best.score


@settings(max_examples=12)
@given(st.sampled_from(FAIR), st.sampled_from(["random", "random-dynamic"]), st.integers(0, 999))
def test_the_flown_score_of_a_path_is_what_its_episode_earned(kind, family, seed):
    scenario = with_objective(uav_env.load_scenario(family, seed), kind, seed)
    env, rng = UavOfdmaEnv(scenario.replace(allow_outages=True)), np.random.default_rng(seed)
    for _ in range(2):  # The second episode must not remember the first.
        env.reset(seed=0)
        earned = sum(env.step(rng.uniform(-0.5, 1, 2))[1] for _ in range(50)) * env.reward_scale
    scored = uav_env.score(env.scenario, env.flight().trajectory)
    assert scored.flown_score == pytest.approx(earned, rel=1e-9, abs=1e-9)
    assert scored.flown_score <= scored.score


def test_what_it_gives_out_does_not_depend_on_the_rest_of_the_flight():
    env, given_out = UavOfdmaEnv(scenario_of()), []
    for later in ((1, 0), (-1, 0.3)):
        env.reset(seed=0)
        moves = [(0.5, 0.5)] * 10 + [later] * 40
        given_out.append(np.array([env.step(move)[4]["allocation"] for move in moves]))
    assert np.array_equal(given_out[0][:10], given_out[1][:10])
    assert not np.array_equal(given_out[0], given_out[1])
    assert (given_out[0].sum(axis=1) == 16).all()
