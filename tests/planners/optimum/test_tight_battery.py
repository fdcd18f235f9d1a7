"""`global` on a battery with nothing to spare."""

import re

import numpy as np
import pytest

import planners
import uav_env
from planners.search import smooth
from planners.search.problem import Candidate, Problem
from tests.oracles.energy import flight_wh
from tests.support.cases import case, legs

TIGHT = uav_env.load_scenario(case("faults/global-tight-battery"))


def round_trip(**changes):
    """Twelve slots of 16 m, on the battery that flying them all at that top speed takes."""
    users = [{"position": place, "min_rate": 0} for place in ((-50, 20), (-30, 45))]
    flight = {"end": (0, 0), "altitude_m": 10, "max_speed_mps": 8, "duration_s": 24, "slot_s": 2}
    scenario = uav_env.Scenario(users=users, flight=flight, channel={"model": "urban"})
    to_and_fro = np.array([(16.0 * (n % 2), 0.0) for n in range(13)])
    return scenario.replace(battery_wh=flight_wh(scenario, to_and_fro), **changes)


def test_a_path_is_fitted_to_the_least_battery_by_small_moves_outside_zones():
    scenario = round_trip(zones=[{"center": (-30, 0), "radius_m": 29}])
    angles = np.linspace(0, 2 * np.pi, 13)
    path = 30.5 * np.column_stack([np.cos(angles) - 1, np.sin(angles)])
    assert uav_env.score(scenario, path).violations["energy"]
    fitted = smooth.fitted(Candidate(Problem.of(scenario), path[None])).paths[0]
    assert uav_env.score(scenario, fitted).feasible
    assert legs(fitted) == pytest.approx(16, abs=1e-3) and np.abs(fitted - path).max() < 2


@pytest.mark.slow
def test_the_gap_is_closed_on_the_least_battery():
    result = planners.plan(TIGHT, "global")
    assert result.flight.score >= planners.plan(TIGHT, "dc").flight.score
    assert result.gap <= 0.01


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sum-rate", "energy-efficiency", "max-min", "proportional-fair"])
def test_the_least_battery_gives_nearly_what_a_little_more_does(kind):
    tight = round_trip(kind=kind)
    roomy = tight.replace(battery_wh=1.002 * tight.vehicle.battery_wh)
    least, more = (planners.plan(each, "global", gap=0.05).flight for each in (tight, roomy))
    assert least.feasible and least.score >= 0.95 * more.score


@pytest.mark.slow
def test_the_battery_that_is_offered_beside_a_reserve_works():
    small = round_trip().replace(battery_wh=1.5, reserve_wh=1)
    result = planners.plan(small, "global")
    offered_wh = float(re.search(r"is ([\d.]+) Wh", result.message)[1])
    assert result.status == "infeasible" and "reserve_wh = 1" in result.message
    assert offered_wh == pytest.approx(1 + round_trip().vehicle.battery_wh, abs=2e-3)
    result = planners.plan(small.replace(battery_wh=offered_wh), "global", gap=0.05)
    assert result.status == "feasible" and result.gap <= 0.05


@pytest.mark.slow
def test_mpc_plans_for_the_battery_less_its_reserve():
    plain = round_trip(kind="max-min").replace(battery_wh=0.95)
    reserved = plain.replace(battery_wh=2.95, reserve_wh=2)
    first, second = (planners.plan(each, "mpc").flight for each in (plain, reserved))
    assert np.array_equal(first.trajectory, second.trajectory)
