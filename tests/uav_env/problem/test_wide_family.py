"""The wide family: its draws, and its episodes in one env and in many."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import uav_env
from uav_env import InputError
from uav_env.airspace.route_tree import Routes
from uav_env.env import UavOfdmaEnv
from uav_env.inputs.loading import from_data, load


def family(tmp_path, keys=""):
    (tmp_path / "wide.toml").write_text(f'[Random]\nKind = "Wide"\n{keys}')
    return load(tmp_path / "wide.toml")


def test_every_draw_has_a_legal_flight_and_the_draws_are_wide():
    draws = [uav_env.load_scenario("random-wide", 5, n) for n in range(300)]
    for scenario in draws:
        spec = scenario.flight
        routes = Routes(spec.start, spec.end, scenario.obstacles(), spec.step_m, spec.slots)
        assert uav_env.score(scenario, routes.path_from(spec.start, spec.slots)).feasible
    users, zones = [len(s.users) for s in draws], [zone for s in draws for zone in s.zones]
    assert min(users) == 1 and 45 < max(users) <= 50
    assert {len(zone.polygon or ()) for zone in zones if not zone.keep_in} == {0, 4, 8}
    assert sum(zone.keep_in for zone in zones) > 20
    assert sum(s.flight.start == s.flight.end for s in draws) > 30
    assert all(10 <= s.flight.max_speed_mps <= 50 for s in draws)


@pytest.mark.slow
@pytest.mark.parametrize("shield", [True, False])
def test_the_env_plays_the_drawn_scenario_as_the_scorer_judges_it(shield):
    env, rng = UavOfdmaEnv("random-wide", shield=shield), np.random.default_rng(0)
    for episode in range(60):
        observation, done, earned, costs = env.reset(seed=None if episode else 3)[0], False, 0, 0
        assert env.scenario == uav_env.load_scenario("random-wide", 3, episode)
        action = rng.normal(size=2)
        while not done:
            assert observation in env.observation_space
            action = action if rng.random() < 0.9 else rng.normal(size=2)
            observation, reward, done, _, info = env.step(action)
            earned, costs = earned + info["throughput"], costs + info["cost"]
            assert info["cost"] or reward * env.reward_scale == pytest.approx(info["throughput"])
        flight = env.flight()
        assert flight.throughput == pytest.approx(earned)
        assert costs == sum(flight.violations.values())
        assert not shield or costs == flight.violations["rate"]


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_many_envs_play_the_episodes_of_single_ones(mode):
    options = {"scenario": "random-wide", "observation": "routes"}
    many = gym.make_vec("UavOfdma-v0", 4, autoreset_mode=mode, **options)
    singles = gym.make_vec(
        "UavOfdma-v0", 4, "sync", vector_kwargs={"autoreset_mode": mode}, **options
    )
    assert np.array_equal(many.reset(seed=1)[0], singles.reset(seed=1)[0])
    for actions in np.random.default_rng(0).uniform(-1, 1, (300, 4, 2)):
        for ours, theirs in zip(many.step(actions)[:3], singles.step(actions), strict=False):
            assert np.array_equal(ours, theirs)


def test_it_keeps_gymnasiums_contract():
    env = gym.make("UavOfdma-v0", scenario="random-wide", observation="routes")
    check_env(env.unwrapped, skip_render_check=True)


def test_keys_narrow_it_and_it_can_be_stored(tmp_path):
    keys = "users = 7\nshapes = 'Circle'\nzones = [1, 2]\nfences = 0\nround_trips = 1\n"
    narrow = family(tmp_path, keys + "min_rates = 1\npowers_dbm = [20, 21]")
    assert from_data(narrow.model_dump(mode="json"), "stored") == narrow
    for scenario in map(narrow.draw, range(20)):
        assert [user.min_rate for user in scenario.users] == [1] * 7
        assert len(scenario.zones) in (1, 2) and all(zone.center for zone in scenario.zones)
        assert scenario.flight.start == scenario.flight.end
        assert 20 <= scenario.radio.power_dbm <= 21


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("min_rates = 900", "Lower random.min_rates"),
        ("users = [9, 2]", r"random.users: must be \[lowest, highest\]"),
        ("shapes = ['moat']", "'concave'"),
        ("[flight]\naltitude_m = 80", "altitudes_m"),
        ("[channel]\nmodel = 'urban'", "not supported"),
    ],
)
def test_keys_that_allow_no_layout_are_named(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        UavOfdmaEnv(family(tmp_path, keys))
    with pytest.raises(InputError, match=words):
        family(tmp_path, keys).draw()
