import numpy as np
import pytest

import uav_env
from tests.support.cases import EXPECTED, case
from tests.support.scenarios import LINE
from uav_env import score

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


@pytest.mark.parametrize("kind", ["sum-rate", "max-min"])
@pytest.mark.parametrize("spectrum", ["reuse", "pooled"])
def test_renumbering_changes_no_score(kind, spectrum):
    scenario = uav_env.load_scenario("random-fleet", 3).replace(kind=kind, spectrum=spectrum)
    scenario = scenario.replace(zones=[])
    paths, order = np.linspace(*scenario.ends.swapaxes(0, 1), 51, axis=1), [2, 0, 1]
    other = scenario.replace(uavs=[scenario.fleet.uavs[u] for u in order])
    assert score(other, paths[order]).score == pytest.approx(score(scenario, paths).score, 1e-9)
    assert score(scenario, paths).score > 0
