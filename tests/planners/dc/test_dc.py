import sys

import numpy as np
import pytest

import planners
import uav_env
from planners.dc import solver
from planners.dc.alternation import alternate
from tests.oracles.geometry import deepest_cut_m
from tests.support.cases import EXPECTED, FEASIBLE_SWEEP, INFEASIBLE, RANDOM, case, legs, planned
from uav_env.basics.clock import Deadline


@pytest.mark.parametrize("name", FEASIBLE_SWEEP)
def test_every_feasible_case_gets_a_legal_flight(name):
    result = planned(name, "dc")
    assert result.status == "feasible"
    assert deepest_cut_m(result.flight.scenario, result.flight.trajectory) <= 0
    assert result.flight.throughput <= EXPECTED[name]["upper_bound"]
    assert list(result.history) == sorted(result.history)
    assert result.history[-1] == result.flight.throughput


@pytest.mark.slow
def test_random_cases_average_nine_tenths_of_the_best_known():
    shares = [planned(n, "dc").flight.throughput / EXPECTED[n]["best_known"] for n in RANDOM]
    assert np.mean(shares) >= 0.9


@pytest.mark.parametrize("name", INFEASIBLE)
def test_infeasible_cases_get_no_flight(name):
    result = planned(name, "dc")
    assert (result.status, result.flight) == ("not_found", None)
    assert "'global'" in result.message


@pytest.mark.parametrize(("name", "least"), [("paper-single", 2880), ("paper-multi", 3850)])
def test_the_papers_schemes_rank_as_it_says(name, least):
    straight, detour, dc, free = (
        planned(name, planner).flight.throughput
        for planner in ("straight", "detour", "dc", "no-nfz")
    )
    assert straight < detour < dc
    assert dc >= max(least, 0.97 * free)
    assert planned(name, "no-nfz").status == "violates"


def test_single_user_flight_is_fast_tangent_and_hovers():
    flight = planned("paper-single", "dc").flight
    assert planned("paper-single", "no-nfz").flight.throughput == pytest.approx(2953.76, abs=0.005)
    assert legs(flight.trajectory)[:22] == pytest.approx(50, abs=0.01)
    assert 0 < flight.clearance_m < 0.01
    assert (np.linalg.norm(flight.trajectory - [800, 800], axis=1) < 1).sum() >= 9


def test_penalties_push_a_path_out_through_a_zones_centre():
    start = planned("zone-on-the-straight-line", "straight").flight
    small = start.scenario.replace(zones=[{"center": (0, 410), "radius_m": 8}])
    first = uav_env.score(small, start.trajectory)
    *_, last = alternate(first, solver.ConvexSolver("ecos", Deadline()))
    assert last.feasible


def test_an_outage_on_the_straight_line_is_repaired():
    assert planned("paper-multi-7dbm", "straight").flight.violations["rate"] > 0
    assert planned("paper-multi-7dbm", "dc").status == "feasible"


@pytest.mark.parametrize(("broken", "least"), [({"ECOS"}, 2880), ({"ECOS", "CLARABEL"}, 942)])
def test_solver_failures_never_lose_the_flight(monkeypatch, broken, least):
    solution = solver._solution

    def flaky(form, name, seconds):
        return None if name.upper() in broken else solution(form, name, seconds)

    monkeypatch.setattr(solver, "_solution", flaky)
    assert planners.plan("paper-single").flight.score > least


@pytest.mark.parametrize(
    "change",
    [{"duration_s": 20}, {"duration_s": 1, "end": (0, 30)}, {"duration_s": 2, "end": (0, 0)}],
)
@pytest.mark.parametrize("planner", ["dc", "detour"])
def test_degenerate_flights(change, planner):
    scenario = uav_env.load_scenario("paper-single").replace(**change)
    assert planners.plan(scenario, planner).status == "feasible"


def test_many_zones():
    centres = np.random.default_rng(0).uniform([-100, 50], [900, 950], (40, 2))
    zones = [{"center": centre, "radius_m": 15} for centre in centres]
    result = planners.plan(uav_env.load_scenario(case("paper-single")).replace(zones=zones))
    assert result.flight.score > 2700


def test_unknown_names_and_oversized_problems_are_refused():
    with pytest.raises(uav_env.InputError, match="Did you mean 'detour'"):
        planners.plan("paper-single", "detuor")
    with pytest.raises(uav_env.InputError, match="solver"):
        planners.plan("paper-single", solver="mosek")
    huge = uav_env.Scenario(flight={"duration_s": 5000}, users=[{"position": (0, 0)}] * 50)
    with pytest.raises(uav_env.InputError, match="limit"):
        planners.plan(huge)


def test_a_long_flight_starts_from_a_run_in_long_slots():
    short = uav_env.load_scenario("paper-multi")
    result = planners.plan(short.replace(slot_s=0.2), "dc")
    assert result.flight.score / 5 > 0.995 * planned("paper-multi", "dc").flight.score
    assert list(result.history) == sorted(result.history)


@pytest.mark.parametrize("planner", ["dc", "no-nfz", "mpc"])
def test_the_time_limit_leaves_the_best_flight_in_hand(planner):
    result = planners.plan(case("hard/drone-10-min"), planner, time_limit=1e-6)
    assert result.status == "feasible"
    assert "time limit" in result.message
    assert len(set(result.history)) <= 4  # Its starting paths, and no step.


def test_no_step_is_begun_that_would_overrun(monkeypatch):
    now = [0.0]
    solves = solver._solution

    def slow(*args):
        now[0] += 1.0
        return solves(*args)

    monkeypatch.setattr("time.perf_counter", lambda: now[0])
    monkeypatch.setattr(solver, "_solution", slow)
    result = planners.plan("paper-multi", "dc", time_limit=4.2)
    assert now[0] == 3
    assert result.flight.score > result.history[0]


def test_clarabel_runs_where_ecos_is_absent_and_the_run_says_which(evaluate, monkeypatch):
    installed = "ECOS" if solver.find_spec("ecos") else "Clarabel"
    assert planned("paper-single", "dc").solver == installed
    monkeypatch.setitem(sys.modules, "ecos", None)
    code, out, _ = evaluate("--planner", "dc")
    assert code == 0 and "solved by Clarabel." in out and "2885.8" in out


ROUND_TRIP = uav_env.load_scenario(case("faults/dc-stalls"))
WALL = [(-100, 200), (100, 200), (100, 600), (50, 600), (50, 250), (-100, 250)]


def square_tour(scenario):
    """The score of flying round the four users, with equal waits. It ignores any zones."""
    corners = scenario.user_table()[[0, 1, 2, 3, 0], :2]
    times = np.cumsum([0, 4, 8, 5, 8, 5, 8, 4, 8])
    places = np.repeat(corners, 2, axis=0)[:-1]
    path = np.column_stack([np.interp(np.arange(51), times, each) for each in places.T])
    return uav_env.score(scenario.replace(zones=[]), path).score


@pytest.mark.parametrize(
    "changes",
    [
        {},
        pytest.param({"min_rate": 2, "power_dbm": 15}, marks=pytest.mark.slow),
        pytest.param({"zones": [{"polygon": WALL}]}, marks=pytest.mark.slow),
    ],
)
def test_a_round_trip_under_max_min_tours_the_users(changes):
    scenario = ROUND_TRIP.replace(**changes)
    assert planners.plan(scenario, "dc").flight.score > 0.95 * square_tour(scenario) > 0


@pytest.mark.slow
def test_a_fleet_under_max_min_tours_its_users():
    uavs = [{"start": (x, 400), "end": (x, 400)} for x in (400, 5400)]
    places = [(x + dx, y) for dx in (0, 5000) for x, y in ROUND_TRIP.user_table()[:, :2]]
    users = [{"position": place, "min_rate": 0} for place in places]
    flight = {"duration_s": 100, "slot_s": 2}
    fleet = ROUND_TRIP.replace(users=users, flight=flight, fleet={"uavs": uavs})
    assert planners.plan(fleet, "dc").flight.score > 0.95 * square_tour(ROUND_TRIP)
