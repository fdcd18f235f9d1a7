import ast
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as sb3_check_env

import uav_env
from tests.support.cases import FEASIBLE, ROOT, case, planned
from tests.support.episodes import make, play
from tests.support.layouts import awkward_layout, polygon_layout
from tests.support.pilots import stress
from uav_env.basics import jit
from uav_env.episode.step import advance_one
from uav_env.radio import allocation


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


def test_the_observation_is_as_documented():
    observation = make(max_users=2, max_zones=2).reset()[0]
    peak, rate = np.log2(101), np.log2(1 + 1e6 / 1.29e6)
    header = [1, 0, 2, 3, 0.1, 0.2, peak / 10, 4 / 16, 1 / 16]
    user = [1, 1.6, 1.6, rate / peak, 3 / 16 / peak, 4 / 16]
    zone = [1, 0.9, 0.9, 0.3, 0.9 * 2**0.5 - 0.3]
    assert observation == pytest.approx(header + user + [0] * 6 + zone + [0] * 5)


def test_the_observation_ignores_the_order_of_users_and_zones():
    scenario = uav_env.load_scenario("paper-multi")
    flipped = scenario.replace(users=scenario.users[::-1], zones=scenario.zones[::-1])
    actions = np.random.default_rng(0).uniform(0, 1, (50, 2))
    for a, b in zip(play(make(scenario), actions), play(make(flipped), actions), strict=True):
        assert np.array_equal(a[0], b[0])


def test_observations_stay_in_bounds_far_from_everything():
    env = make(uav_env.Scenario(users=[{"position": (9e4, 0), "min_rate": 1e3}]), shield=False)
    assert all(step[0] in env.observation_space for step in play(env, [(-1, -1)] * 50))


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


@pytest.mark.parametrize("name", FEASIBLE)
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


@pytest.mark.parametrize("layout", [awkward_layout, polygon_layout])
def test_the_shield_survives_hostile_pilots(layout):
    tally = stress(800, layout)
    assert tally["touched a zone"] == tally["too fast"] == tally["missed the end"] == 0
    assert tally["layouts refused"] < 8


def test_the_shield_finds_its_way_across_a_crowded_map():
    def crowded(seed):
        centres = np.random.default_rng(seed).uniform([-300, 40], [700, 960], (230, 2))
        zones = [{"center": centre, "radius_m": 12} for centre in centres]
        return uav_env.load_scenario("paper-single").replace(zones=zones, duration_s=26)

    assert +stress(16, crowded) == {"episodes": 16}


def test_the_shield_lets_the_uav_wait_until_it_must_leave():
    steps = play(make(), [(0, 0)] * 50)
    assert [step[4]["shielded"] for step in steps] == [False] * 30 + [True] * 20


def test_the_shield_threads_a_ten_centimetre_gap():
    wall = [
        {"center": (s * (100.05 + 100 * i), 500), "radius_m": 100}
        for s in (-1, 1)
        for i in range(6)
    ]
    env = make(
        uav_env.load_scenario("paper-single").replace(zones=wall, start=(200, 0), duration_s=23)
    )
    play(env, [(1, 0)] * 23)
    assert env.unwrapped.flight().feasible


def test_no_route_home_is_said_at_once():
    with pytest.raises(uav_env.InputError, match=r"no route.*22 s"):
        make(case("no-time-for-the-detour"))


def test_a_cached_kernel_goes_stale_with_the_kernels_that_it_calls():
    stamps = {f._cache._cache_file._source_stamp for f in (advance_one, allocation.fixed_along)}
    assert stamps == {(jit._digest("uav_env"),)}


def test_the_cache_watches_every_file_whose_constants_are_compiled_in():
    watched = {path for package in jit._PACKAGES for path in jit._kernel_sources(package)}
    assert ROOT / "agents/tokens.py" in watched
    for path in (path for path in watched if jit._DECORATOR.search(path.read_bytes())):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            source = isinstance(node, ast.ImportFrom) and node.module.replace(".", "/") + ".py"
            if source and source.startswith(path.relative_to(ROOT).parts[0]):
                assert not (ROOT / source).exists() or ROOT / source in watched


def test_imports_stay_light():
    code = (
        "import sys, uav_env\n"
        "assert not {'cvxpy', 'torch', 'pygame', 'matplotlib'} & set(sys.modules)\n"
        "import planners; planners.plan('paper-single')\n"
        "assert 'torch' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0
