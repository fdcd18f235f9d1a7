from dataclasses import replace
from functools import cache

import pytest

import planners
import uav_env
from uav_bench.paper.claims import check_claims
from uav_bench.paper.reproduction import SCHEMES
from uav_bench.runs.results import Case, Comparison

POWERS = (6, 7, 10)


@cache
def compared(name, power):
    scenario = uav_env.load_scenario(name).replace(power_dbm=power)
    return Comparison(Case(scenario), {each: planners.plan(scenario, each) for each in SCHEMES})


def differing(name=None, power=None, **results):
    """The numbers of the claims that don't hold, with some results replaced."""
    sweeps = {n: {p: compared(f"paper-{n}", p) for p in POWERS} for n in ("single", "multi")}
    if name:
        before = sweeps[name][power]
        sweeps[name][power] = replace(before, results=before.results | results)
    claims = check_claims(sweeps["single"], sweeps["multi"], 10)
    assert [claim.calibrated for claim in claims] == [False] * 10 + [True]
    return {number for number, claim in enumerate(claims, 1) if not claim.holds}


def test_only_two_claims_about_the_reconstructed_layout_differ():
    assert differing() == {7, 10}


@pytest.mark.parametrize(
    ("name", "power", "planner", "failing"),
    [
        ("single", 7, "dc", {4, 5, 6}),
        ("single", 10, "dc", {2, 3, 4, 5, 6}),
        ("multi", 7, "dc", {9}),
        ("single", 6, "global", {4, 5, 6, 11}),
        ("multi", 6, "global", {9, 11}),
        ("multi", 7, "global", {9, 11}),
    ],
)
def test_a_missing_result_fails_the_claims_that_need_it(name, power, planner, failing):
    assert differing(name, power, **{planner: planners.PlanResult(None)}) == {7, 10} | failing


def test_a_poor_flight_fails_the_claims_about_it():
    detour = compared("paper-single", 10).results["detour"]
    assert differing("single", 10, dc=detour) >= {2, 5, 6}


def test_another_threshold_fails_the_calibrated_claim():
    proof = compared("paper-multi", 6).results["global"]
    assert differing("multi", 7, **{"global": proof}) == {7, 10, 11}
