"""The bound and `global` in a city."""

import json

import numpy as np
import pytest

import planners
import uav_env
from planners.optimum.cells.cell_rewards import allocation_along, reward_model
from tests.oracles.brute_force import best_in_city, earned_at
from tests.support.cases import CASES
from tests.support.layouts import snapped_city
from tests.support.marks import mostly_slow

pytestmark = pytest.mark.slow


def cell_gain(scenario, centre, side):
    path = np.array([centre, centre]) - scenario.flight.start
    return allocation_along(path, np.full(2, side), reward_model(scenario))[1].sum()


@pytest.mark.parametrize("seed", mostly_slow(range(16), quick=4))
def test_no_point_of_a_cell_earns_more_than_its_gain(seed, gain_map):
    scenario = snapped_city(seed) if seed < 12 else gain_map(seed)[0]
    rng, tight = np.random.default_rng(seed), 0
    for _ in range(150):
        centre, side = scenario.flight.start + rng.uniform(-90, 90, 2), 10 ** rng.uniform(-1, 2)
        offsets = np.vstack([rng.uniform(-1, 1, (200, 2)), [(1, 1), (1, -1), (-1, 1), (-1, -1)]])
        best = max(earned_at(scenario, centre + side / 2 * offsets).max(), 0)
        gain = cell_gain(scenario, centre, side)
        assert gain >= best
        tight += gain <= 1.05 * best
    assert tight > 75


def test_a_large_area_of_a_fine_map_keeps_its_best_cell(gain_map):
    gain_db = np.full((3, 300, 300), -120.0)
    gain_db[1, 207, 111] = -80
    axis = 0.4 * np.arange(300) - 60
    scenario = gain_map(3, gain_db=gain_db, x_m=axis, y_m=axis)[0]
    assert planners.plan(scenario, "global").flight.rates[0, 1] == pytest.approx(6 * np.log2(1001))


@pytest.mark.parametrize("seed", range(16))
def test_brute_force_stays_under_the_bound(seed, gain_map):
    scenario = snapped_city(seed) if seed < 12 else gain_map(seed)[0]
    result, best = planners.plan(scenario, "global", gap=0.002), best_in_city(scenario)
    if result.status == "infeasible":
        assert not best
    else:
        assert best <= result.upper_bound and result.gap <= 0.002


def fence_of_buildings(slit_m):
    """Two buildings stand between the user and the flight, and meet on the line y = 0."""
    halves = [(slit_m / 2, 400), (-400, -slit_m / 2)]
    return uav_env.Scenario(
        flight={"start": (300, -100), "end": (300, 100), "max_speed_mps": 20, "duration_s": 14},
        users=[{"position": (0, 0), "min_rate": 0}],
        buildings=[
            {"polygon": [(10, a), (20 + b / 10, a), (20, b), (10, b)], "height_m": 90}
            for a, b in halves
        ],
        channel={"model": "buildings"},
    )


def test_a_slit_far_narrower_than_a_cell_is_found():
    scenario = fence_of_buildings(0.02)
    ys = np.r_[np.linspace(-100, 0, 6), np.zeros(3), np.linspace(0, 100, 6)]
    in_slit = uav_env.score(scenario, np.column_stack([np.full(15, 300), ys]))
    result = planners.plan(scenario, "global")
    assert 3 * planners.plan(scenario, "straight").flight.score / 2 < in_slit.score
    assert in_slit.score <= result.flight.score <= result.upper_bound and result.gap <= 0.01


def test_a_fair_objective_finds_a_slit_too():
    assert (
        planners.plan(fence_of_buildings(0.1).replace(kind="max-min"), "global", gap=0.1).gap <= 0.1
    )


def test_shadows_that_abut_leave_no_slit_in_the_scorer_or_the_bound():
    scenario = fence_of_buildings(0.0)
    blocked = planners.plan(scenario.replace(buildings=[], power_dbm=-10), "global")
    result = planners.plan(scenario, "global")
    assert result.gap <= 0.01 and blocked.flight.score <= result.upper_bound
    assert result.flight.score <= blocked.upper_bound


def test_the_drawn_blocks_reach_their_best_known_flight():
    known = json.loads((CASES / "city/expected.json").read_text())["blocks-0"]["best_known"]
    scenario = uav_env.load_scenario(CASES / "city/blocks-0.toml")
    result = planners.plan(scenario, "global")
    assert result.flight.score >= 0.999 * known and result.gap <= 0.01
    shaken = result.flight.trajectory.astype(np.float32)
    assert uav_env.score(scenario, shaken).throughput == pytest.approx(
        result.flight.score, rel=1e-6
    )
    assert planners.plan(scenario, "mpc").flight.score > 0.97 * known
    free = planners.plan(scenario.replace(channel={}), "dc").flight
    checked_flight = planners.plan(scenario, "dc").flight
    assert (
        np.array_equal(checked_flight.trajectory, free.trajectory)
        and checked_flight.score < 0.9 * free.score
    )
