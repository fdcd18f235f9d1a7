"""The methods other than `global`, under a battery and for the energy efficiency."""

import numpy as np
import pytest

import agents
import planners
import uav_env
from planners.dc.alternation import MAX_ROUNDS, MAX_STEPS
from tests.oracles.energy import power_w
from tests.support.cases import case, planned
from tests.support.energy_layouts import ENERGY_CASES
from tests.support.marks import slow
from uav_env.simulation.first_plans import cheapest_route

BATTERY = uav_env.load_scenario(case("energy/battery-0"))
SHARES = {"dc": 0.94, "mpc": 0.995, "greedy": 0.94, "detour": 0.7}


@pytest.mark.parametrize("planner", ["greedy", "detour", *slow("dc", "mpc")])
@pytest.mark.parametrize("name", ENERGY_CASES)
def test_each_planner_flies_legally_and_near_the_best_known(name, planner):
    flight = planned(f"energy/{name}", planner).flight
    assert flight.feasible and flight.score >= SHARES[planner] * ENERGY_CASES[name]["best_known"]


def test_dc_flies_at_the_speed_of_least_power_where_only_the_energy_can_change():
    far = [{"position": (1e5, 0), "min_rate": 0}]
    scenario = BATTERY.replace(
        users=far, zones=[], end=(0, 60), duration_s=12, kind="energy-efficiency"
    )
    # The straight flight is a saddle point, so a small zone gives the start a bend.
    flight = planners.plan(
        scenario.replace(zones=[{"center": (0, 30), "radius_m": 5}]), "dc"
    ).flight
    assert flight.energy_j < 1.02 * 12 * power_w(10.2125, scenario.vehicle)


def test_detour_goes_only_as_far_as_the_battery_allows():
    reaches = [
        planners.plan(BATTERY.replace(battery_wh=wh), "detour").flight for wh in (4.21, 4.3, 9)
    ]
    assert all(flight.feasible for flight in reaches)
    assert (np.diff([flight.trajectory[:, 0].max() for flight in reaches]) > 10).all()


@pytest.mark.parametrize("planner", ["detour", "greedy", "mpc", "dc"])
def test_a_battery_that_is_too_small_is_named(planner):
    result = planners.plan(BATTERY.replace(battery_wh=4), planner)
    assert result.status == "not_found" and "battery" in result.message
    assert "takes 4.20" in result.message
    assert result.solver is None  # No convex step is spent on it.


@pytest.mark.slow
def test_dc_tries_only_the_cheapest_route_if_a_zone_makes_it_too_long():
    scenario = BATTERY.replace(zones=[{"center": (0, 500), "radius_m": 480}], min_rate=0)
    needed_wh = scenario.energy.total_j(cheapest_route(scenario)) / 3600
    assert needed_wh > 4.3
    result = planners.plan(scenario.replace(battery_wh=4.25), "dc")
    assert result.status == "not_found" and f"takes {needed_wh:.4f}"[:10] in result.message
    assert len(result.history) <= 1 + MAX_ROUNDS * MAX_STEPS
    assert planners.plan(scenario.replace(battery_wh=1.0001 * needed_wh), "dc").flight.feasible


def test_dc_blames_no_battery_where_there_is_none():
    scenario = BATTERY.replace(battery_wh=None, kind="energy-efficiency", min_rate=50)
    result = planners.plan(scenario, "dc")
    assert result.status == "not_found" and "battery" not in result.message


@pytest.mark.slow
def test_the_energy_agent_is_near_the_best_known_and_says_what_it_needs():
    agent = agents.load_agent("pretrained-energy")
    for name in ("battery-0", "battery-1"):
        flight = agents.fly(case(f"energy/{name}"), agent).flight
        assert flight.score > 0.95 * ENERGY_CASES[name]["best_known"]
    assert "takes 4.20" in agents.fly(BATTERY.replace(battery_wh=4), agent).message
    with pytest.raises(uav_env.InputError, match=r"needs a vehicle\.battery_wh"):
        agents.fly("random", agent)
