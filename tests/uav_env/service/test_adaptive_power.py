"""Water-filling and fleets under every objective, against CVXPY and brute force."""

import json

import gymnasium as gym
import numpy as np
import pytest

import uav_bench
import uav_env
from planners.paths import straight_line
from planners.result import PlanResult
from tests.oracles.adaptive_power import best_slot, best_with_power, links_at
from tests.support.layouts import with_objective
from tests.support.marks import mostly_slow
from tests.support.scenarios import FAIR
from uav_bench.runs.results import outcome, restore
from uav_env import InputError, score
from uav_env.env import UavOfdmaEnv
from uav_env.scoring import score_with_power, service_of

SPECTRA = (None, "pooled", "reuse")
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def layout(seed, kind, spectrum, /, slots=2, subcarriers=3, users=3, **tables):
    rng = np.random.default_rng(seed)
    uavs = [{"start": (x, 0), "end": (x, 40 * slots)} for x in (-150, 150)]
    flight = {"duration_s": slots} | ({} if spectrum else {"end": (0, 40 * slots)})
    scenario = uav_env.Scenario(
        flight=flight,
        fleet=spectrum and {"uavs": uavs, "spectrum": spectrum},
        radio={"subcarriers": subcarriers, "power_dbm": rng.uniform(0, 10)},
        users=[
            {"position": rng.uniform(-300, 300, 2), "min_rate": rng.choice([0, 0, 0.3, 0.8])}
            for _ in range(users)
        ],
        **tables,
    )
    return with_objective(scenario, kind, seed).replace(power="water-filling")


def assert_keeps_the_rules(flight):
    scenario, is_served = flight.scenario, ~flight.outage
    bands, width = flight.serving * scenario.team.reuses, scenario.radio.subcarriers
    assert (flight.rates[is_served] >= scenario.user_table()[:, 2] - 1e-8).all()
    for band in np.unique(bands):
        counts = flight.allocation * (bands == band)
        assert (counts.sum(axis=1) <= width).all()
        assert ((counts * flight.power).sum(axis=1) <= width * (1 + 1e-8)).all()


@pytest.mark.parametrize("spectrum", mostly_slow(SPECTRA))
@pytest.mark.parametrize("kind", mostly_slow(FAIR))
def test_the_best_allocation_is_that_of_brute_force(kind, spectrum):
    checked = 0
    for seed in range(6):
        scenario = layout(seed, kind, spectrum)
        flight = score(scenario, straight_line(scenario))
        truth = best_with_power(scenario, flight.trajectories)
        assert flight.feasible == np.isfinite(truth)
        if flight.feasible:
            checked += 1
            assert_keeps_the_rules(flight)
            assert 0.99 * truth <= flight.score <= truth * (1 + 1e-5)
            relaxed = service_of(scenario, flight.trajectory).relaxed(scenario.utility)
            assert scenario.utility.of(relaxed.totals) >= truth * (1 - 1e-4)
    assert checked >= 4


@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize("kind", ["sum-rate", *FAIR])
def test_given_counts_get_the_best_power(kind, spectrum):
    scenario = layout(1, kind, spectrum, slots=5, subcarriers=12, users=4)
    counts = np.random.default_rng(0).integers(2, 4, (5, 4))
    flight = score(scenario, straight_line(scenario), counts)
    assert_keeps_the_rules(flight)
    assert flight.score > 0
    truth = best_with_power(scenario, flight.trajectories, counts)
    assert flight.score == pytest.approx(truth, rel=1e-4)


@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize("kind", FAIR)
def test_the_relaxations_weights_prove_the_allocation_within_one_percent(kind, spectrum):
    scenario = layout(2, kind, spectrum, slots=12, subcarriers=12, users=4)
    flight = score(scenario, straight_line(scenario))
    weights = service_of(scenario, flight.trajectory).relaxed(scenario.utility).weights
    users = scenario.user_table()[:, :2]
    places = flight.trajectories.swapaxes(0, 1)[1:]
    priced = sum(best_slot(scenario, *links_at(scenario, each, users), weights) for each in places)
    offset, slope = scenario.utility.linear_bound(weights)
    assert 0.99 < flight.score / (offset + slope * priced) <= 1 + 1e-9
    assert flight.score >= 0.9995 * score(scenario.replace(power="fixed"), flight.trajectory).score


@pytest.mark.parametrize("power_dbm", [-105, -45, 100])
@pytest.mark.parametrize("kind", FAIR)
def test_the_faintest_and_the_strongest_links_get_no_less_than_at_fixed_power(kind, power_dbm):
    need = np.log2(1 + 10 ** (power_dbm / 10)) / 2
    base = layout(5, "sum-rate", None, slots=20, subcarriers=16, users=4, allow_outages=True)
    scenario = with_objective(base.replace(power_dbm=power_dbm, min_rate=need), kind, 0)
    flight = score(scenario, path := straight_line(scenario))
    assert_keeps_the_rules(flight)
    assert (flight.outage == service_of(scenario, path).schedule.outage).all()
    assert flight.score >= 0.999 * score(scenario.replace(power="fixed"), path).score > 0


def test_a_given_power_is_checked_exactly():
    scenario = layout(1, "max-min", "reuse", slots=5, subcarriers=12, users=4)
    best = score(scenario, path := straight_line(scenario))
    counts, power = best.allocation, best.power
    again = score_with_power(scenario, path, counts, power)
    assert again.score == pytest.approx(best.score, rel=1e-12)
    forgiven = score_with_power(scenario, path, counts, power * (1 + 5e-8))
    assert forgiven.score <= best.score * (1 + 1e-12)
    greedy = score_with_power(scenario, path, counts, power * [[1], [1], [1.001], [1], [1]])
    assert greedy.score == 0 and greedy.violations["power"] == 1
    assert greedy.violation_details["power"] == "slot 3 uses 1.001 times its power"
    assert score_with_power(scenario, path, counts, 1e-3 * power).violations["rate"] == 5
    for arguments, cause in [
        ((counts, -power), "slot 1 is negative"),
        ((counts, power[1:]), r"power must have shape \(5, 4\)"),
    ]:
        with pytest.raises(InputError, match=cause):
            score_with_power(scenario, path, *arguments)
    with pytest.raises(InputError, match="needs power = 'water-filling'"):
        score_with_power(scenario.replace(power="fixed"), path, counts, power)


WORLDS = {
    "still": {},
    "moving": {"mobility": {"model": "gauss-markov", "speed_mps": 5}, "seed": 1},
    "fading": {"channel": {"model": "suburban", "shadowing_db": 6}, "seed": 1},
    "city": {
        "channel": {"model": "buildings"},
        "buildings": [{"polygon": [(20, 30), (120, 30), (120, 330), (20, 330)], "height_m": 70}],
        "allow_outages": True,
    },
}


@pytest.mark.parametrize("world", mostly_slow(WORLDS, quick=2))
@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize("kind", ["sum-rate", *FAIR])
def test_an_episode_earns_its_flown_score(kind, spectrum, world):
    scenario = layout(3, kind, spectrum, slots=10, subcarriers=8, users=4, **WORLDS[world])
    envs = gym.make_vec("UavOfdma-v0", 1, scenario=scenario)
    envs.record()
    envs.reset(seed=0)
    action = np.broadcast_to([0.0, 0.8], envs.action_space.shape)
    earned = sum(envs.step(action)[1][0] for _ in range(10)) * envs.world.reward_scales[0]
    flown = envs.world.flight(0)
    best = score(scenario, flown.trajectory)
    assert_keeps_the_rules(flown)
    assert_keeps_the_rules(best)
    assert earned == pytest.approx(flown.score) == best.flown_score
    assert (flown.outage == best.outage).all()
    fixed = score(scenario.replace(power="fixed"), flown.trajectory)
    assert 0.99 * fixed.flown_score < flown.score <= best.score * (1 + 1e-9)


def test_an_agents_weights_get_the_best_weighted_slot_and_its_flight_is_kept_as_flown():
    scenario = layout(4, "proportional-fair", None, slots=10, subcarriers=8, users=4)
    env, rng = UavOfdmaEnv(scenario, weights="agent"), np.random.default_rng(0)
    env.reset(seed=0)
    earned, users = 0.0, scenario.user_table()[:, :2]
    for _ in range(10):
        weights = rng.uniform(0.05, 1, 4)
        rows = env.world.state.order[0, 0, :4].copy()
        _, reward, _, _, info = env.step([0, 0.8, *(2 * weights[rows] - 1)])
        truth = best_slot(scenario, *links_at(scenario, info["position"][None], users), weights)
        assert weights @ info["rates"] == pytest.approx(truth, rel=1e-3)
        earned += reward * env.reward_scale
    flight = env.flight()
    assert flight.score == pytest.approx(earned)
    assert flight.score < 0.999 * score(scenario, flight.trajectory, flight.allocation).score
    saved = json.loads(json.dumps(outcome(PlanResult(flight))))
    assert restore(scenario, saved).flight.score == pytest.approx(earned)
    board = uav_bench.compare({"mine": lambda known: flight}, scenario, reference=False)
    assert board.rows[0]["score"] == pytest.approx(earned)
