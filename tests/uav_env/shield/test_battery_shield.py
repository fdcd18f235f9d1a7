"""The env under a battery and under the energy efficiency."""

import gymnasium as gym
import numpy as np
import pytest

import uav_env
from planners.paths import constant_speed
from tests.oracles.energy import flight_wh, power_w
from tests.support.cases import case
from tests.support.energy_layouts import ENERGY_CASES, energy_mixture, hostile_layout
from tests.support.episodes import make, play
from tests.support.marks import mostly_slow, slow
from tests.support.pilots import stress

pytestmark = pytest.mark.slow

LAYOUT = uav_env.load_scenario("random-energy")
RANDOM_ACTIONS = np.random.default_rng(0).uniform(-1, 1, (60, 2))


@pytest.mark.parametrize("episodes", [240, *slow(2400)])
def test_hostile_pilots_always_get_home_on_the_charge(episodes):
    assert (+stress(episodes, hostile_layout)).keys() <= {"episodes", "layouts refused"}


@pytest.mark.parametrize("first", mostly_slow(range(0, 200, 20)))
def test_a_battery_that_the_shortest_route_just_fits_is_accepted(first):
    for seed in range(first, first + 20):
        if (route := constant_speed(scenario := hostile_layout(seed))) is not None:
            env = make(scenario.replace(battery_wh=flight_wh(scenario, route)))
            play(env, np.ones((scenario.flight.slots, 2)))
            assert env.unwrapped.flight().violations["energy"] == 0


def test_a_round_trip_needs_only_the_least_power():
    least_wh = 120 * power_w(np.linspace(0, 25, 2501), LAYOUT.vehicle).min() / 3600
    env = make(LAYOUT.replace(end=(0, 0), min_rate=0, battery_wh=least_wh))
    steps = play(env, np.zeros((60, 2)))  # Hovering would take a third more.
    assert env.unwrapped.flight().feasible and all(step[4]["shielded"] for step in steps)


def test_a_battery_that_is_too_small_is_said_with_one_that_works():
    with pytest.raises(uav_env.InputError, match=r"battery_wh = 4 is too small") as raised:
        make(LAYOUT.replace(battery_wh=4, zones=[]))
    advised_wh = float(str(raised.value).split("Raise it to ")[1].split(",")[0])
    assert 4.2 < advised_wh < 4.203  # 120 s at the least power take 4.2002 Wh.
    make(LAYOUT.replace(battery_wh=advised_wh, zones=[])).reset()


def test_a_battery_that_never_binds_changes_no_move_or_reward():
    plain, charged = (
        play(make(LAYOUT.replace(battery_wh=wh)), RANDOM_ACTIONS) for wh in (None, 99)
    )
    for before, now in zip(plain, charged, strict=True):
        assert before[1] == now[1] and np.array_equal(before[0], now[0][: len(before[0])])


@pytest.mark.parametrize("name", ENERGY_CASES)
def test_the_shield_lets_the_best_known_flight_through(name):
    env, path = make(case(f"energy/{name}")), np.array(ENERGY_CASES[name]["its_positions"])
    position, earned = env.reset()[1]["position"], 0.0
    for waypoint in path[1:]:
        _, reward, _, _, info = env.step((waypoint - position) / 50)
        position, earned = info["position"], earned + reward
    assert earned * env.unwrapped.reward_scale == pytest.approx(
        ENERGY_CASES[name]["best_known"], abs=1e-4
    )


@pytest.mark.parametrize("seed", [0, 1, 3, 5, 8, 10, 13, 14, 20, 25])
def test_a_legal_return_is_proportional_to_the_score_in_any_mixture(seed, tmp_path):
    scenario = energy_mixture(seed, tmp_path).replace(allow_outages=True)
    steps = play(env := make(scenario), RANDOM_ACTIONS[: scenario.flight.slots])
    flight, earned = env.unwrapped.flight(), sum(step[1] for step in steps)
    assert flight.feasible and earned * env.unwrapped.reward_scale == pytest.approx(flight.score)
    assert all(env.observation_space.contains(step[0]) for step in steps)


def test_the_observation_shows_the_charge_and_the_power_curve():
    env = make(LAYOUT.replace(kind="energy-efficiency"))
    steps, block = play(env, [(0, 0.5)] * 10), env.unwrapped.observation_layout["battery"]
    seen = dict(zip(block.entries, block.read(steps[-1][0]), strict=True))
    used_j, least_w = 20 * power_w(12.5, LAYOUT.vehicle), 126.007
    peak = 60 * 16 * np.log2(101)
    expected = {
        "charge": 1 - used_j / 18_000,
        "energy_used": used_j / (120 * least_w),
        "energy_left": (18_000 - used_j) / (120 * least_w),
        "spare_energy": (18_000 - used_j - 100 * least_w) / (120 * least_w),
        "delivered": sum(step[4]["throughput"] for step in steps) / peak,
        "per_joule": 1,
        "endurance_speed": 10.2125 / 25,
        "hover": least_w / 168.484,
        "curve_0": 1,
        "curve_7": least_w / power_w(25.0, LAYOUT.vehicle),
    }
    assert {name: seen[name] for name in expected} == pytest.approx(expected, rel=1e-3)


def test_without_the_shield_an_empty_battery_costs_once_and_earns_nothing():
    env = make(LAYOUT.replace(end=(0, 0), min_rate=0), shield=False)
    steps = play(env, np.zeros((60, 2)))
    last = int(18_000 // (2 * power_w(0.0, LAYOUT.vehicle)))
    assert [np.sign(step[1]) for step in steps] == [1] * last + [-1] + [0] * (59 - last)
    assert (
        sum(step[4]["cost"] for step in steps) == env.unwrapped.flight().violations["energy"] == 1
    )


def test_many_envs_play_as_one_does():
    envs, env = gym.make_vec("UavOfdma-v0", 600, scenario="random-energy"), make("random-energy")
    envs.reset(seed=0)
    for episode in range(2):
        for action, alone in zip(
            RANDOM_ACTIONS, play(env, RANDOM_ACTIONS, None if episode else 599), strict=True
        ):
            together = envs.step(np.tile(action, (600, 1)).astype(np.float32))
            assert np.array_equal(together[0][599], alone[0]) and together[1][599] == alone[1]
        assert (envs.observation_layout["battery"].read(together[0], "energy_used") < 1.1905).all()
        envs.step(np.zeros((600, 2), np.float32))
