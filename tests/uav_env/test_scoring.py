import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import uav_env
from tests.support.cases import EXPECTED, ROOT, case
from tests.support.scenarios import LINE
from uav_env.airspace.geometry import clearance

CLEAN = {"rate": 0, "zone": 0, "speed": 0, "arrival": 0}


@pytest.mark.parametrize("name", [name for name in EXPECTED if "straight" in EXPECTED[name]])
def test_straight_flights_earn_the_reference_values(name):
    spec = uav_env.load_scenario(case(name)).flight
    flight = uav_env.score(case(name), np.linspace(spec.start, spec.end, 51))
    assert flight.throughput == pytest.approx(EXPECTED[name]["straight"], abs=1e-4)
    assert flight.violations == CLEAN


def test_hovering_matches_the_closed_form():
    scenario = uav_env.load_scenario("paper-single").replace(start=(800, 800), end=(800, 800))
    flight = uav_env.score(scenario, [(800, 800)] * 51)
    assert flight.score == pytest.approx(50 * 16 * np.log2(101))
    assert flight.megabits == pytest.approx(50 * 2 * np.log2(101))
    assert flight.subcarrier_map.shape == (50, 16)


@pytest.mark.parametrize(("depth", "hits"), [(-1e-3, 0), (5e-7, 0), (2e-6, 1), (2, 1)])
def test_a_zone_between_two_waypoints_is_seen(depth, hits):
    zone = {"center": (2 - depth, 510), "radius_m": 2}
    flight = uav_env.score(uav_env.load_scenario("paper-single").replace(zones=[zone]), LINE)
    assert flight.violations == CLEAN | {"zone": hits}
    assert flight.clearance_m == pytest.approx(-depth, abs=1e-9)


@pytest.mark.parametrize(
    ("row", "shift", "fault"),
    [(0, 1e-5, {"arrival": 1}), (50, 1e-5, {"arrival": 1}), (9, 30.00001, {"speed": 1})],
)
def test_faults_are_counted_and_score_nothing(row, shift, fault):
    path = LINE.copy()
    path[row, 1] += shift
    flight = uav_env.score("paper-single", path)
    assert flight.violations == CLEAN | fault
    assert (flight.feasible, flight.score) == (False, 0)


def test_outages_are_the_slots_where_the_minimum_is_out_of_reach():
    user = {"position": (0, 0), "min_rate": 16 * np.log2(1 + 1e6 / (510**2 + 100**2))}
    flight = uav_env.score(uav_env.Scenario(users=[user]), LINE)
    assert flight.outage.tolist() == (LINE[1:, 1] > 510).tolist()


@pytest.mark.parametrize("positions", [LINE[1:], LINE * np.nan, "north", [[0, 0], [1]]])
def test_bad_positions_are_refused(positions):
    with pytest.raises(uav_env.InputError, match="Position"):
        uav_env.score("paper-single", positions)


@given(st.lists(st.integers(-9, 9).map(float), min_size=8, max_size=8))
def test_clearance_agrees_with_dense_sampling(numbers):
    p, q, a, b = np.reshape(numbers, (4, 2))
    sampled = np.linalg.norm(np.linspace(p, q, 300)[:, None] - np.linspace(a, b, 300), axis=2).min()
    exact = clearance(*p, *q, np.array([[*a, *b, 1.0]])) + 1
    assert sampled - 0.09 <= exact <= sampled + 1e-9


def test_a_first_call_from_python_says_that_kernels_are_compiling(tmp_path):
    code = "import uav_env; uav_env.load_scenario('paper-single').airspace.exact"
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run([sys.executable, "-c", code], env=env, cwd=ROOT, capture_output=True)
        for _ in range(2)
    )
    assert (first.stdout, first.stderr.count(b"Compiling")) == (b"", 1)
    assert (second.returncode, second.stderr) == (0, b"")
