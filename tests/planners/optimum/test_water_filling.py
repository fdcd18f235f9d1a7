"""The search and the bound where the power adapts."""

import json

import numpy as np
import pytest

import planners
import uav_env
from planners.optimum.separable.branch_and_bound import BranchAndBound
from tests.oracles.brute_force import best_sum_rate
from tests.support.cases import CASES, case
from tests.support.layouts import tiny_layout
from tests.support.marks import mostly_slow
from uav_env.basics.clock import Deadline

pytestmark = pytest.mark.slow

KNOWN = json.loads((CASES / "power/expected.json").read_text())


@pytest.mark.parametrize("name", mostly_slow(KNOWN))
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
            BranchAndBound(scenario, Deadline(None), print).run(0.002, 10_000),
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
