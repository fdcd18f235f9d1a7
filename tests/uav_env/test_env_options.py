"""Discrete actions, the users' order, and what constrained reinforcement learning needs."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import uav_env
from tests.support.marks import mostly_slow
from tests.support.other_limits import Distance, add_limit
from uav_env import InputError, Scenario, load_family, load_scenario

OPEN = Scenario(users=[{"position": (800, 800)}], flight={"end": (0, 0)})


def make(scenario, **options):
    env = gym.make("UavOfdma-v0", scenario=scenario, **options).unwrapped
    env.reset(seed=0)
    return env


def infos_of(env, actions):
    return [env.step(action)[4] for action in actions]


def test_the_discrete_actions_are_hovering_and_eight_headings_at_top_speed():
    env = make(OPEN, actions="discrete")
    check_env(env, skip_render_check=True)
    envs = gym.make_vec("UavOfdma-v0", 9, scenario=OPEN, actions="discrete")
    envs.reset(seed=0)
    x, y = envs.step(np.arange(9))[4]["position"].T
    assert np.allclose(x + 1j * y, [0, *(50 * np.exp(1j * np.pi / 4 * np.arange(8)))])
    for wrong in (9, -1, 1.0, [1, 0], "1", None, True):
        env.reset()
        with pytest.raises(InputError, match="whole number from 0 to 8"):
            env.step(wrong)
    with pytest.raises(InputError, match=r"shape \(9,\), each a whole number"):
        envs.step(np.full(9, 9))


def test_rows_keep_their_user_in_every_block():
    scenario = load_scenario("random-fair")
    ours, sorted_env = make(scenario, user_order="scenario"), make(scenario)
    layout = ours.observation_layout
    for action in np.random.default_rng(0).uniform(-0.5, 1, (50, 2)):
        seen, reward, *_, info = ours.step(action)
        other, other_reward, *_ = sorted_env.step(action)
        places = info["position"] + 500 * layout["users"].read(seen, "x", "y")
        assert np.allclose(places, scenario.user_table()[:, :2], atol=1e-3)
        order = np.argsort(-layout["users"].read(seen, "rate"))
        assert (layout["progress"].read(seen)[order] == layout["progress"].read(other)).all()
        assert reward == other_reward


@pytest.mark.parametrize("miss_m", [0.002, 1000])
def test_a_missed_end_costs_its_distance(miss_m):
    actions = np.tile([miss_m / 2500, 0], (50, 1))
    *earlier, last = infos_of(make(OPEN, shield=False), actions)
    assert last["costs"] == dict.fromkeys(last["costs"], 0) | {"arrival": pytest.approx(miss_m)}
    assert (last["cost"], last["legal"], last["score"]) == (1, False, 0)
    assert not any(any(info["costs"].values()) or "legal" in info for info in earlier)


def test_zones_rates_and_batteries_cost_what_closed_forms_say():
    zoned = OPEN.replace(zones=[{"center": (120, 10), "radius_m": 40}])
    infos = infos_of(make(zoned, shield="arrival"), [[1, 0]] * 5)
    depths = [0, 40 - np.hypot(20, 10), 30, 40 - np.hypot(30, 10), 0]
    assert [info["costs"]["zone"] for info in infos] == pytest.approx(depths)

    (info,) = infos_of(make(OPEN.replace(min_rate=50)), [[0, 0]])
    assert info["costs"]["rate"] == pytest.approx(50 - 16 * np.log2(1 + 1e6 / (2 * 800**2 + 1e4)))

    infos = infos_of(make(OPEN.replace(battery_wh=1), shield="arrival"), np.zeros((50, 2)))
    used_j = np.cumsum([info["energy_j"] for info in infos])
    excess_j = np.cumsum([info["costs"]["energy"] for info in infos])
    assert excess_j == pytest.approx(np.maximum(used_j - 3600, 0))
    assert excess_j[-1] > 0


def test_any_other_limit_has_a_cost_of_its_own_name(monkeypatch):
    add_limit(monkeypatch, Distance(120.0))
    infos = infos_of(make(OPEN, shield=False), [[1, 0]] * 4)
    assert [info["costs"]["distance"] for info in infos] == pytest.approx([0, 0, 30, 50])


def test_two_uavs_cost_what_they_lack_of_their_separation():
    uavs = [{"start": (x, 0), "end": (x, 0)} for x in (0, 70)]
    fleet = Scenario(users=OPEN.users, fleet={"uavs": uavs, "separation_m": 50})
    env = uav_env.parallel_env(fleet, shield="arrival")
    env.reset(seed=0)
    infos = env.step({"uav_0": [0.5, 0], "uav_1": [-0.5, 0]})[4]
    assert infos["uav_0"]["costs"]["separation"] == pytest.approx(30)


FAMILIES = ["random", "random-fair", "random-wide", "random-energy", "random-fleet"]
FAMILIES += ["random-dynamic", "random-collect", "random-city"]


@pytest.mark.parametrize("shield", [True, "arrival", False])
@pytest.mark.parametrize("family", mostly_slow([*FAMILIES, "efficiency"], quick=2))
def test_the_last_info_agrees_with_the_scorer(family, shield):
    if family == "efficiency":
        family = load_family("random-energy").replace(kind="energy-efficiency")
    envs = gym.make_vec("UavOfdma-v0", 24, scenario=family, shield=shield, penalties=False)
    envs.record()
    envs.reset(seed=0)
    rng = np.random.default_rng(0)
    drift = rng.uniform(-0.3, 0.7, envs.action_space.shape)
    scales = envs.world.reward_scales
    returns = np.zeros(24)
    flying = np.ones(24, bool)
    while flying.any():
        _, rewards, ended, _, info = envs.step(drift + rng.uniform(-0.3, 0.3, drift.shape))
        returns += rewards
        assert (info.get("_score", False) == ended).all()
        for e in np.flatnonzero(ended & flying):
            flight = envs.world.flight(e)
            assert (info["legal"][e], info["score"][e]) == (
                flight.feasible,
                pytest.approx(flight.score),
            )
            assert shield is False or not flight.violations["arrival"]
            if not flight.violations.get("energy"):  # Without penalties, a fault costs nothing.
                earned = flight.objective_of(flight.rates[~flight.outage])
                assert returns[e] * scales[e] == pytest.approx(earned)
        flying &= ~ended


def test_the_arrival_shield_changes_only_moves_that_would_be_late():
    env = make("paper-single", shield="arrival")
    infos = infos_of(env, [[1, 1]] * 50)
    assert env.flight().violations == {"rate": 0, "zone": 7, "speed": 0, "arrival": 0}
    before = np.zeros(2)
    for left, info in zip(range(49, -1, -1), infos, strict=True):
        is_late = np.linalg.norm(before + 50 / np.sqrt(2) - (0, 1000)) > 50 * left
        assert info["shielded"] == is_late
        before = info["position"]
    assert env.world.shielded_rate(0) == np.mean([info["shielded"] for info in infos])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"shield": "zones"}, "True or False or 'arrival'"),
        ({"actions": "grid"}, "'discrete'"),
        ({"user_order": "name"}, "'scenario'"),
        ({"penalties": "no"}, "penalties is"),
        ({"actions": "discrete", "weights": "agent"}, "needs actions='continuous'"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(InputError, match=words):
        make("random-fair", **options)
