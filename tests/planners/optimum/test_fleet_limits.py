"""A fleet's bound honours the limits on its leg costs, and loses no flight that keeps them."""

import numpy as np
import pytest

import planners
from planners.optimum.fleet.boxes import reaches_of
from planners.optimum.fleet.relaxation import FleetRelaxation
from tests.support.marks import mostly_slow
from tests.support.planted import fleet_faults, fleet_layout, planted_flights
from uav_env import Scenario, score
from uav_env.basics.clock import Deadline


def round_trips(slots, **vehicle):
    """Each UAV has a user that is too far to reach, so that it gains by every metre it flies."""
    return Scenario(
        flight={"duration_s": 20, "slot_s": 20 / slots},
        users=[{"position": (x, 600), "min_rate": 0} for x in (0, 2000)],
        fleet={"uavs": [{"start": (x, 0), "end": (x, 0)} for x in (0, 2000)]},
        vehicle=vehicle,
    )


def on_empty_battery(scenario, paths):
    """The flight, on a battery that its dearest UAV just empties."""
    battery_j = max(map(scenario.energy.total_j, paths))
    flight = score(scenario.replace(battery_wh=battery_j / 3600), paths)
    assert flight.feasible
    return flight


def there_and_back(slots, speed_mps):
    """Even legs take least for their length, so this flight meets Jensen's bound exactly."""
    scenario = round_trips(slots)
    legs = np.minimum(np.arange(slots + 1), np.arange(slots, -1, -1))
    way = np.outer(legs * speed_mps * scenario.flight.slot_s, (0, 1))
    return on_empty_battery(scenario, scenario.ends[:, :1] + way)


def bound_of(scenario):
    relaxation = FleetRelaxation(scenario, np.ones(2), Deadline())
    for _ in range(5):
        relaxation.tighten()
    return relaxation.bound


@pytest.mark.parametrize("speed_mps", [15, 30, 45])
def test_the_longest_way_is_that_of_an_even_speed(speed_mps):
    reach = reaches_of(there_and_back(10, speed_mps).scenario, np.arange(1, 11))[4]
    assert 20 * speed_mps <= reach.way_m < 1.001 * 20 * speed_mps


@pytest.mark.parametrize("slots", [10, 250])
@pytest.mark.parametrize("dash", [1, 3, 7])
def test_a_dash_that_empties_the_battery_is_just_in_reach(slots, dash):
    """The other legs are of least cost, which leaves the most for the dash."""
    scenario = round_trips(slots)
    count = dash * slots // 10
    legs_m = np.full(slots, scenario.energy.endurance_m)
    legs_m[:count] = 0.7 * scenario.flight.step_m
    battery_wh = scenario.energy.of_lengths(legs_m).sum() / 3600
    reaches = reaches_of(scenario.replace(battery_wh=battery_wh), np.arange(1, slots + 1))
    dashed_m = legs_m[:count].sum()
    assert dashed_m <= reaches[count - 1].out_m < 1.001 * dashed_m
    assert dashed_m <= reaches[slots - count - 1].home_m < 1.001 * dashed_m


@pytest.mark.parametrize("slots", mostly_slow([10, 130], quick=1))
def test_a_tight_battery_lowers_the_bound_but_not_below_its_flight(slots):
    flight = there_and_back(slots, 20)
    assert fleet_faults(flight.scenario, [flight], rounds=4) == 0
    assert flight.score <= bound_of(flight.scenario) < 0.9 * bound_of(round_trips(slots))


@pytest.mark.parametrize("seed", mostly_slow(range(12), quick=2))
def test_no_planted_flight_is_lost_on_a_battery_that_it_just_empties(seed):
    scenario = fleet_layout(seed).replace(allow_outages=True)
    flights = planted_flights(scenario, 3, seed)
    assert flights
    for each in flights:
        flight = on_empty_battery(scenario, each.trajectory)
        assert fleet_faults(flight.scenario, [flight], rounds=2) == 0


@pytest.mark.slow
def test_a_battery_that_cannot_reach_the_end_is_proved_too_small():
    uavs = [{"start": (x, 0), "end": (x, 800)} for x in (0, 2000)]
    scenario = round_trips(10).replace(uavs=uavs)
    straight = on_empty_battery(scenario, np.linspace(*scenario.ends.swapaxes(0, 1), 11, axis=1))
    too_small = scenario.replace(battery_wh=0.9 * straight.scenario.vehicle.battery_wh)
    result = planners.plan(too_small, "global")
    assert result.status == "infeasible"
    assert "within the battery of" in result.message
