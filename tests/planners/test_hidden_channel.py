"""Under `known = false`, no method but `global` can tell what it has not observed."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import agents
import planners
import uav_bench
import uav_env
from tests.support.hidden_cities import SMALL, twin_city
from tests.support.marks import mostly_slow, slow
from tests.support.mixtures import mixture

pytestmark = pytest.mark.slow

BLIND = [name for name in planners.PLANNERS if name not in ("global", "best-known")]
_TOWER = {"polygon": [(-40, 60), (-15, 60), (-15, 90), (-40, 90)], "height_m": 70}
VARIANTS = {
    "a tower": lambda s: s.replace(buildings=[*s.buildings, _TOWER]),
    "unknown footprints": lambda s: s.replace(prior={}),
    "outages count": lambda s: s.replace(allow_outages=False, power_dbm=8),
    "max-min": lambda s: s.replace(kind="max-min"),
    "a battery": lambda s: s.replace(battery_wh=1.1),
    "water-filling": lambda s: s.replace(power="water-filling"),
    "fading and walking": lambda s: s.replace(
        shadowing_db=3, mobility={"model": "gauss-markov", "speed_mps": 1}, seed=1
    ),
}


def flown_by(method, scenario):
    if method in planners.PLANNERS:
        return planners.plan(scenario, method).flight
    return agents.fly(scenario, agents.load_agent(method)).flight


def episode_along(scenario, path):
    """All that the env shows to a method that follows `path`."""
    env = gym.make("UavOfdma-v0", scenario=scenario, observation="routes", shield=False)
    steps = [env.observation_space.high, env.unwrapped.reward_scale, env.reset(seed=0)]
    return steps + [env.step(move) for move in np.diff(path, axis=0) / scenario.flight.step_m]


def assert_twins_fly_alike(method, city, make_twin):
    flight = flown_by(method, city)
    twin = make_twin(flight.trajectory)
    assert twin != city and twin.blind() == city.blind()
    np.testing.assert_array_equal(flown_by(method, twin).trajectory, flight.trajectory)
    np.testing.assert_equal(*(episode_along(each, flight.trajectory) for each in (twin, city)))


@pytest.mark.parametrize("method", [*BLIND, "pretrained-hidden", *slow("generalist")])
@settings(max_examples=3)
@given(seed=st.integers(0, 2**20))
def test_twin_cities_give_the_same_observations_and_moves(method, seed):
    city = SMALL.draw(seed)
    assert_twins_fly_alike(method, city, lambda path: twin_city(city, path, seed))


@pytest.mark.parametrize("method", [*BLIND, "auto"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_they_do_so_with_other_features_too(method, variant):
    for seed in range(3):
        city = VARIANTS[variant](SMALL.draw(seed))
        assert_twins_fly_alike(method, city, lambda path, c=city, s=seed: twin_city(c, path, s))


@pytest.mark.parametrize("method", ["dc", "straight", "auto"])
def test_a_fleet_cannot_tell_twins_apart(method):
    uavs = [{"start": (x, 0), "end": (x, 150)} for x in (0, 170)]
    city = SMALL.draw(1).replace(fleet={"uavs": uavs})
    path = flown_by(method, city).trajectory
    np.testing.assert_array_equal(flown_by(method, twin_city(city, path, 0)).trajectory, path)


@pytest.mark.parametrize("method", ["greedy", *slow("dc", "mpc", "pretrained-hidden")])
def test_a_gain_map_is_hidden_with_its_peak(method, gain_map):
    city, arrays = gain_map(0, slots=4)
    city = city.replace(known=False)

    def twin(path):
        x, y = np.meshgrid(arrays["x_m"], arrays["y_m"])
        is_far = np.hypot(x[..., None] - path[:, 0], y[..., None] - path[:, 1]).min(axis=2) > 15
        changed = np.where(is_far, np.float32(-60), arrays["gain_db"])
        np.savez(file := city.channel.file + "-twin.npz", **arrays | {"gain_db": changed})
        return city.replace(channel={"model": "gain-map", "file": file, "known": False})

    assert_twins_fly_alike(method, city, twin)


def test_the_twins_differ_for_those_who_see_the_map():
    city = SMALL.draw(0)
    twin = twin_city(city, flown_by("straight", city).trajectory, 0)
    ours, theirs = (planners.plan(each, "global") for each in (city, twin))
    assert ours.hindsight and ours.flight.score != theirs.flight.score
    known = planners.plan(city.replace(known=True, allow_outages=True), "global")
    assert (known.upper_bound, known.hindsight) == (ours.upper_bound, False)


def test_a_planning_function_is_handed_no_map():
    handed = []
    city = VARIANTS["a tower"](SMALL.draw(3))
    uav_bench.compare({"mine": lambda scenario: handed.append(scenario)}, city, reference=False)
    (known,) = handed
    assert (known.buildings, known.seed, len(known.zones)) == ((), None, 1)
    assert "small" not in known.model_dump_json()
    assert known.channel.prior.model_dump() == {"city": "dense-urban", "area_m": 260}


@pytest.mark.parametrize("seed", mostly_slow(range(48), quick=0))
def test_no_method_beats_the_bound_in_a_mixture(seed, tmp_path):
    scenario = mixture(5 * seed + seed // 4, tmp_path)
    channel = {"model": "buildings"} if not scenario.channel.city else scenario.channel.model_dump()
    scenario = scenario.replace(channel=channel | {"known": False})
    best = planners.plan(scenario, "global", gap=0.05)
    for method in ("dc", "mpc", "greedy", "auto", "pretrained-hidden"):
        flight = flown_by(method, scenario)
        assert flight is None or flight.score <= best.upper_bound
        assert method == "dc" or best.flight is None or flight.feasible


def test_a_belief_pays_and_the_map_pays_more():
    layouts = [uav_env.load_scenario("random-city-hidden", 2000, n) for n in range(10)]
    totals = [
        sum(flown_by(name, each).score for each in layouts) for name in ("dc", "greedy", "mpc")
    ]
    told = (each.replace(known=True, allow_outages=True) for each in layouts)
    totals.append(sum(flown_by("mpc", each).score for each in told))
    assert totals == sorted(totals)


@pytest.mark.parametrize("channel", [{}, {"model": "urban"}, {"model": "buildings"}])
def test_there_must_be_something_to_hide(channel):
    with pytest.raises(uav_env.InputError, match="no buildings or gain map to hide"):
        uav_env.load_scenario("paper-single").replace(channel=channel | {"known": False})


@pytest.mark.parametrize("agent", ["pretrained-city", "pretrained-city-v2"])
def test_an_agent_that_looks_ahead_is_refused(agent, evaluate):
    code, _, err = evaluate("--scenario", "random-city-hidden", "--agent", agent)
    assert (code, "known = false hides" in err, "pretrained-hidden" in err) == (2, True, True)
