import re

import numpy as np
import pytest

import planners
import uav_env
from tests.support.cases import case
from tests.support.scenarios import SINGLE


@pytest.mark.parametrize("change", [{"duration_s": 20}, {"duration_s": 1, "end": (0, 50)}])
def test_a_flight_with_no_time_to_spare_is_not_called_infeasible(change):
    result = planners.plan(SINGLE.replace(**change), "global")
    assert result.status == "feasible"
    assert 0 <= result.gap <= 0.01


def number_in(result, unit):
    assert (result.status, result.flight, result.upper_bound) == ("infeasible", None, None)
    return float(re.search(rf"([\d.]+) {unit}\b", result.message)[1])


def test_the_least_power_works_and_a_little_less_does_not():
    scenario = uav_env.load_scenario(case("paper-multi-6dbm"))
    power = number_in(planners.plan(scenario, "global"), "dBm")
    assert 6 < power <= 7
    assert planners.plan(scenario.replace(power_dbm=power), "global").status == "feasible"
    assert planners.plan(scenario.replace(power_dbm=power - 0.02), "global").status == "infeasible"


def test_the_time_needed_works_and_a_slot_less_does_not():
    scenario = uav_env.load_scenario(case("no-time-for-the-detour"))
    seconds = number_in(planners.plan(scenario, "global"), "s")
    assert planners.plan(scenario.replace(duration_s=seconds), "global").status == "feasible"
    assert planners.plan(scenario.replace(duration_s=seconds - 1), "global").status == "infeasible"
    assert number_in(planners.plan(SINGLE.replace(duration_s=10), "global"), "s") == 20


@pytest.mark.parametrize(("place", "y"), [("start", 0), ("end", 1000)])
def test_an_enclosure_is_named(place, y):
    angles = np.arange(12) * np.pi / 6
    ring = [{"center": (100 * np.cos(a), y + 100 * np.sin(a)), "radius_m": 26} for a in angles]
    result = planners.plan(SINGLE.replace(zones=ring), "global")
    assert result.status == "infeasible"
    assert f"{place} is enclosed" in result.message
    assert planners.plan(SINGLE.replace(zones=ring[1:]), "global").status == "feasible"


def test_too_few_subcarriers_are_named():
    result = planners.plan(uav_env.load_scenario("paper-multi").replace(subcarriers=4), "global")
    assert "5 users need a subcarrier each" in result.message
