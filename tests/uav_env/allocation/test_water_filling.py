"""Adaptive power, against trying every split of the subcarriers."""

import json

import numpy as np
import pytest

import planners
import uav_env
from planners.clock import Clock
from planners.optimum.search import Search
from planners.optimum.water_bound import most_with_water
from planners.paths import straight_line
from tests.oracles.brute_force import best_split, best_sum_rate
from tests.support.cases import CASES, case
from tests.support.layouts import tiny_layout
from uav_env.env import UavOfdmaEnv
from uav_env.radio.allocation import allocate
from uav_env.radio.power import fill_water

KNOWN = json.loads((CASES / "power/expected.json").read_text())


def test_each_slot_earns_what_the_best_split_does_and_the_upper_value_holds():
    rng, rescued = np.random.default_rng(0), 0
    for _ in range(500):
        users, subcarriers = rng.integers(1, 6), rng.choice([3, 8, 13])
        subcarriers = 70 if users == 3 and subcarriers == 3 else subcarriers
        snr, table = 10 ** rng.uniform(-1, 2.5, users), np.zeros((users, 3))
        table[:, 2] = needs = rng.choice([0, 1, 3, 3, 6], users) * max(1, subcarriers // 16)
        rates, counts = np.log2(1 + snr), np.zeros(users, np.int64)
        fixed, demand = allocate(rates, table, subcarriers, counts)
        fixed, truth = (
            fixed if demand <= subcarriers else -np.inf,
            best_split(snr, needs, subcarriers),
        )
        upper, filled = (
            most_with_water(rates, table, counts),
            fill_water(rates, table, counts, fixed),
        )
        assert upper >= truth and filled >= fixed and filled == pytest.approx(truth, rel=1e-3)
        if truth > 0:
            rescued += fixed < 0
            assert upper < 1.001 * truth and counts @ rates == pytest.approx(filled)
            assert counts.sum() == subcarriers and (counts * rates >= needs - 1e-8).all()
            assert counts @ ((2**rates - 1) / snr) <= subcarriers + 1e-8
    assert rescued > 10


@pytest.mark.parametrize("name", KNOWN)
def test_reference_cases_are_solved_and_certified(name):
    scenario, known = uav_env.load_scenario(case(f"power/{name}")), KNOWN[name]
    assert planners.plan(scenario, "straight").flight.throughput == pytest.approx(
        known["straight"], abs=1e-3
    )
    result = planners.plan(scenario, "global")
    flight = result.flight
    assert flight.score >= 0.999 * known["best_known"] and result.gap <= 0.01
    assert known["fixed_power"] < planners.plan(scenario, "dc").flight.score <= result.upper_bound
    squared = ((flight.trajectory[1:, None] - scenario.user_table()[:, :2]) ** 2).sum(axis=2) + 1e4
    assert flight.rates == pytest.approx(
        flight.allocation * np.log2(1 + flight.power * 1e6 / squared)
    )
    assert (flight.allocation * flight.power).sum(axis=1) == pytest.approx(16)
    assert uav_env.score(scenario, flight.trajectory, flight.allocation).score == pytest.approx(
        flight.score
    )


def test_brute_force_never_beats_the_bound_on_any_channel():
    outcomes = []
    for seed in range(30):
        scenario = tiny_layout(seed).replace(power="water-filling")
        if seed % 2:
            channel = {"model": "suburban", "shadowing_db": 3}
            scenario = scenario.replace(channel=channel, seed=seed, allow_outages=seed % 4 == 1)
        search, truth = (
            Search(scenario, Clock(None), print).run(0.002, 10_000),
            best_sum_rate(scenario),
        )
        outcomes.append(search.best is not None)
        assert search.bound >= truth >= 0 if search.best else truth == 0
        assert search.best is None or search.best.score >= 0.995 * truth
    assert 15 < sum(outcomes) < 30


def test_it_flies_below_the_papers_threshold():
    scenario = uav_env.load_scenario("paper-multi").replace(power="water-filling", power_dbm=6.9)
    best = planners.plan(scenario, "global")
    for name in ("dc", "mpc"):
        assert (
            0.9 * best.flight.score < planners.plan(scenario, name).flight.score <= best.upper_bound
        )


def test_the_env_earns_what_the_scorer_gives():
    env = UavOfdmaEnv(uav_env.load_scenario("random-dynamic", 3).replace(power="water-filling"))
    env.reset(seed=0)
    total = sum(env.step((0.2, 0.4))[1] for _ in range(50))
    assert total * env.reward_scale == pytest.approx(env.flight().score)
    assert (
        env.flight().score
        > uav_env.score(env.scenario.replace(power="fixed"), env.flight().trajectory).score
    )


def test_only_water_filling_adds_the_power_to_the_results(evaluate):
    scenarios = case("power/water-filling-0"), "paper-multi"
    filled, fixed = json.loads(
        evaluate("--planner", "straight", "--json", "--scenario", *scenarios)[1]
    )["results"]
    flight = uav_env.score(scenarios[0], straight_line(uav_env.load_scenario(scenarios[0])))
    assert filled.keys() - fixed.keys() == {"power"} and filled["power"] == flight.power.tolist()
