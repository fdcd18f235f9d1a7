"""`global` under a battery and for the energy efficiency."""

import json
import re

import numpy as np
import pytest

import planners
import uav_env
from planners.optimum.priced.goals import Saving
from planners.optimum.priced.rounds import Rounds
from tests.oracles.energy import power_w
from tests.support.cases import CASES, case, planned
from tests.support.energy_layouts import ENERGY_CASES
from tests.support.energy_proofs import brute_force_faults, margins_along, planted_margins, verdict
from tests.support.marks import slow
from uav_env.basics.clock import Deadline

BATTERY = uav_env.load_scenario(case("energy/battery-0"))
FAIR_CASES = json.loads((CASES / "battery-fair/expected.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("name", ENERGY_CASES)
def test_the_best_known_flights_are_matched_and_the_gap_is_closed(name):
    result, best = planned(f"energy/{name}", "global"), ENERGY_CASES[name]["best_known"]
    assert 0.999 * best <= result.flight.score and best <= result.upper_bound
    assert result.gap <= 0.01 and not result.message


@pytest.mark.slow
@pytest.mark.parametrize("name", FAIR_CASES)
def test_max_min_on_a_battery_is_solved_and_bounded(name):
    result = planners.plan(case(f"battery-fair/{name}"), "global")
    best = FAIR_CASES[name]["best_known"]
    assert 0.995 * best <= result.flight.score and best <= result.upper_bound
    assert result.gap <= 0.08


@pytest.mark.parametrize("seed", slow(0, 3, 8, 14, *range(30, 60)))
def test_the_bound_is_above_brute_force_and_the_flight_is_as_good(seed):
    assert brute_force_faults(seed)[1] == []


@pytest.mark.parametrize("seed", slow(8, *range(10, 28)))
def test_no_planted_flight_is_lost_and_fine_cells_come_close_to_it(seed, tmp_path):
    for stride, margins in planted_margins(seed, tmp_path):
        assert margins.min() >= 0 and (stride > 1 or margins[-1] < 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("stride", [2, 8])
@pytest.mark.parametrize("slots", [96, 99])
@pytest.mark.parametrize("speed_mps", [5, 15, 25])
def test_long_stages_hold_a_flight_of_the_least_energy_closely(stride, slots, speed_mps):
    """The flight zigzags if it is slow, and 99 slots leave the last stage short."""
    sideways_m = 0.05 * np.sqrt(max(10.2125**2 - speed_mps**2, 0))
    path = np.arange(slots + 1)[:, None] * (0, 0.05 * speed_mps)
    path[1::2, 0] = sideways_m
    times = {"slot_s": 0.05, "duration_s": 0.05 * slots}
    flight = uav_env.score(BATTERY.replace(end=path[-1], min_rate=0, **times), path)
    for weight in (0.0, 1.0):
        prices = np.array([[weight] * len(BATTERY.users) + [5.0, 0.0]])
        margins = margins_along(flight, stride, prices, np.random.default_rng(0))
        assert 0 <= margins.min() < (0.05 if slots % stride else 0.01)


@pytest.mark.slow
def test_the_relaxation_finds_the_least_energy_round_a_circle():
    """The closed form is for a smooth arc, and whole legs round the circle are a little longer."""
    scenario = BATTERY.replace(
        zones=[{"center": (0, 500), "radius_m": 300}], duration_s=60, min_rate=0
    )
    least_j = 60 * power_w((2 * 400 + 600 * np.arcsin(0.6)) / 60, scenario.vehicle)
    goal = Saving(scenario, *scenario.leg_costs)
    proof = Rounds(scenario, goal, Deadline(), goal.first_bound, np.inf)
    aim = goal.most - 1.002 * least_j
    while goal.most - proof.bound < 0.995 * least_j:
        assert proof.step(aim, aim) and proof.work < 2e7
    assert goal.most - proof.bound < 1.001 * least_j


@pytest.mark.parametrize("name", ["paper-multi", *slow("random-03", "fair/max-min-0")])
def test_a_battery_that_never_binds_gives_the_result_without_one(name):
    free = planned(name, "global")
    result = planners.plan(free.flight.scenario.replace(battery_wh=50), "global")
    assert (result.flight.score, result.upper_bound) == (free.flight.score, free.upper_bound)
    assert np.array_equal(result.flight.trajectory, free.flight.trajectory)


WALL = {
    "zones": [{"polygon": [(-400, 500), (300, 500), (300, 501), (-400, 501)]}],
    "duration_s": 60,
}


@pytest.mark.parametrize(
    "changes", [{"duration_s": 60}, *slow({}, WALL, {**WALL, "kind": "max-min"})]
)
def test_a_battery_that_is_too_small_is_infeasible_with_the_least_that_works(changes):
    scenario = BATTERY.replace(battery_wh=2, **changes)
    result = planners.plan(scenario, "global")
    works_wh, proved_wh = map(float, re.findall(r"([\d.]+) Wh", result.message))
    assert result.status == "infeasible" and 2 < proved_wh <= works_wh <= 1.003 * proved_wh
    assert (
        planners.plan(scenario.replace(battery_wh=works_wh), "global", gap=0.5).status == "feasible"
    )


@pytest.mark.slow
def test_two_routes_on_either_side_of_the_battery_leave_no_duality_gap():
    users = [{"position": place, "min_rate": 0} for place in ((-60, 500), (520, 500))]
    users += [{"position": (530, 500 + n), "min_rate": 6} for n in range(4)]
    result = planners.plan(
        BATTERY.replace(users=users, zones=[], battery_wh=4.5, power_dbm=18), "global"
    )
    assert result.gap <= 0.01


@pytest.mark.slow
def test_short_slots_are_bounded_in_stages():
    known = np.array(ENERGY_CASES["battery-0"]["its_positions"])
    path = np.column_stack([np.interp(np.arange(241) / 4, range(61), axis) for axis in known.T])
    result = planners.plan(scenario := BATTERY.replace(slot_s=0.5), "global", gap=0.03)
    assert 0 < uav_env.score(scenario, path).score <= result.flight.score and result.gap <= 0.03


@pytest.mark.slow
@pytest.mark.parametrize("seed", [5, 8, 11, 14])
def test_every_planner_keeps_the_battery_and_the_bound_where_features_meet(seed):
    found = verdict(seed)
    assert (found.status, found.faults) == ("feasible", [])
