"""Adaptive power, against trying every split of the subcarriers."""

import json

import numpy as np
import pytest

import uav_env
from planners.optimum.cells.water_filling_dual import bands_bound, water_filling_bound
from planners.paths import straight_line
from tests.oracles.brute_force import best_split
from tests.support.cases import case
from uav_env.basics.user_table import weighted
from uav_env.env import UavOfdmaEnv
from uav_env.service.algorithm1 import allocate
from uav_env.service.water_filling import water_fill


@pytest.mark.parametrize("is_weighted", [False, True])
def test_each_slot_earns_what_the_best_split_does_and_the_upper_values_hold(is_weighted):
    rng, rescued = np.random.default_rng(0), 0
    for _ in range(400):
        users, subcarriers = rng.integers(1, 6), rng.choice([3, 8, 13])
        subcarriers = 70 if users == 3 and subcarriers == 3 else subcarriers
        snr = 10 ** rng.uniform(-1, 2.5, users)
        needs = rng.choice([0, 1, 3, 3, 6], users) * max(1, subcarriers // 16)
        weights = (rng.random(users) ** rng.choice([1, 4] if is_weighted else [0])).clip(1e-9)
        table = weighted(np.column_stack([snr, snr, needs]), weights)
        rates, counts = np.log2(1 + snr), np.zeros(users, np.int64)
        fixed, demand = allocate(rates, table, subcarriers, counts)
        is_outage = demand > subcarriers
        truth = best_split(snr, needs, subcarriers, weights)
        upper = water_filling_bound(rates, table, counts)
        assert upper >= truth and bands_bound(rates[None], table, subcarriers) >= truth
        filled = water_fill(rates, table, counts, is_outage, False)
        assert (is_outage or filled >= fixed) and filled == pytest.approx(truth, rel=1e-3)
        if truth > 0:
            rescued += is_outage
            assert upper < 1.001 * truth and weights * counts @ rates == pytest.approx(filled)
            assert counts.sum() == subcarriers and (counts * rates >= needs - 1e-8).all()
            assert counts @ ((2**rates - 1) / snr) <= subcarriers + 1e-8
    assert rescued > 10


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
