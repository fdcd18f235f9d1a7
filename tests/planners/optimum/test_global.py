import signal
import subprocess
import sys

import numpy as np
import pytest
import shapely

import planners
from planners.optimum.cells.eroded_obstacles import ErodedObstacles
from planners.optimum.separable.branch_and_bound import BranchAndBound
from tests.oracles.brute_force import best_sum_rate
from tests.oracles.geometry import deepest_cut_m
from tests.support.cases import EXPECTED, FEASIBLE_SWEEP, ROOT, case, planned
from tests.support.layouts import tiny_layout, with_polygons
from tests.support.marks import mostly_slow
from tests.support.scenarios import SINGLE
from uav_env.basics.clock import Deadline


@pytest.mark.parametrize("name", FEASIBLE_SWEEP)
def test_reference_cases_are_solved_and_certified(name):
    result, expected = planned(name, "global"), EXPECTED[name]
    assert result.status == "feasible"
    assert deepest_cut_m(result.flight.scenario, result.flight.trajectory) <= 0
    assert 0.999 * expected["best_known"] <= result.flight.score <= expected["upper_bound"]
    assert result.flight.score >= 0.999 * planned(name, "dc").flight.score
    assert result.upper_bound >= max(expected["best_known"], planned(name, "dc").flight.score)
    assert 0 <= result.gap <= 0.01


@pytest.mark.parametrize("name", ["paper-multi", "overlapping-wall", "random-03"])
def test_a_tighter_gap_is_reached(name):
    result = planners.plan(case(name), "global", gap=0.005)
    assert result.gap <= 0.005
    assert result.upper_bound >= EXPECTED[name]["best_known"]


@pytest.mark.parametrize(
    ("name", "known"),
    [
        pytest.param("slalom", 4099, marks=pytest.mark.slow),
        ("thin-walls", 3969),
        pytest.param("drone-10-min", 619_643, marks=pytest.mark.slow),
        ("drone-20-min", 2_149_199),
        pytest.param("drone-15-min-moving", 1_376_983, marks=pytest.mark.slow),
    ],
)
def test_hard_cases_reach_the_gap(name, known):
    result = planners.plan(case(f"hard/{name}"), "global")
    assert result.status == "feasible"
    assert 0 < result.gap <= 0.01
    assert result.upper_bound > known < result.flight.score / 0.999


def test_it_is_deterministic():
    again, first = planners.plan(case("random-02"), "global"), planned("random-02", "global")
    assert np.array_equal(again.flight.trajectory, first.flight.trajectory)
    assert again.upper_bound == first.upper_bound


@pytest.mark.parametrize("polygons", mostly_slow([False, True]))
def test_brute_force_never_beats_the_bound_or_a_proof_of_infeasibility(polygons):
    outcomes = []
    for seed in range(60):
        scenario = with_polygons(tiny_layout(seed), seed, 60) if polygons else tiny_layout(seed)
        search, truth = (
            BranchAndBound(scenario, Deadline(None), print).run(0.002, 10_000),
            best_sum_rate(scenario),
        )
        outcomes.append(search.best is not None)
        if search.best:
            assert search.bound >= max(truth, search.best.score)
            assert search.best.score >= 0.999 * truth
        else:
            assert truth == 0
            assert polygons or search.bound == -np.inf
    assert 30 < sum(outcomes) < 58


def test_an_optimum_outside_the_users_box_matches_the_closed_form():
    zone = {"center": (0, 0), "radius_m": 300}
    scenario = SINGLE.replace(
        start=(300, 0), end=(300, 0), users=[{"position": (10, 0)}], zones=[zone]
    )
    result, truth = planners.plan(scenario, "global"), 800 * np.log2(1 + 1e6 / (290**2 + 100**2))
    assert result.flight.score == pytest.approx(truth, rel=1e-5)
    assert truth <= result.upper_bound <= truth / 0.99


def test_shrunk_zones_lie_deep_inside_the_originals():
    rng = np.random.default_rng(0)
    circles = rng.uniform([0, 0, 20], [500, 500, 60], (25, 3))
    zones = [{"center": circle[:2], "radius_m": circle[2]} for circle in circles]
    cores = ErodedObstacles(SINGLE.replace(start=(0, -99), zones=zones).airspace).at(3.0)[0]
    assert len(cores) > len(circles)
    union = shapely.union_all([shapely.Point(x, y).buffer(r, 256) for x, y, r in circles])
    for core in cores:
        assert union.covers(shapely.LineString(core[:4].reshape(2, 2)).buffer(core[4] + 2.99))


def test_limits_leave_a_legal_flight_and_a_true_bound():
    best = planned("paper-multi", "global").flight
    hurried = planners.plan("paper-multi", "global", time_limit=1e-6)
    assert hurried.status == "feasible"
    assert hurried.upper_bound > best.score
    assert "time limit" in hurried.message
    cramped = BranchAndBound(best.scenario, Deadline(None), print).run(0.001, max_tiles=3000)
    assert cramped.best.feasible
    assert cramped.bound > 1.001 * best.score


@pytest.mark.parametrize("planner", ["global", "dc"])
def test_ctrl_c_ends_without_a_traceback(planner):
    words = ["--planner", planner, "--scenario", "random"]
    if planner == "global":
        words += ["--gap", "1e-6"]
    code = (
        "import sys, uav_bench.runs.progress as p, uav_bench.cli.evaluate as e\n"
        "p._LOG_EVERY_S = 0.1\n"
        f"sys.exit(e.main({words}))"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code], cwd=ROOT, stderr=subprocess.PIPE, text=True
    ) as run:
        run.stderr.readline()
        run.send_signal(signal.SIGINT)
        assert "Traceback" not in run.communicate(timeout=60)[1]
    assert run.returncode == 130
