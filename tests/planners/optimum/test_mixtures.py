"""`global` where features meet: its flight is the best, and its bound holds and is tight."""

import numpy as np
import pytest
import shapely

import planners
import uav_env
from planners.search.local_search import out_of_polygons
from planners.search.problem import Problem
from tests.support.cases import CASES, case
from tests.support.marks import slow
from tests.support.mixtures import mixture, verdict

pytestmark = pytest.mark.slow


# Moving users behind towers, a fence round a city, a neck between margins, a path along a fence.
@pytest.mark.parametrize("seed", [4, *slow(6, 130, 210)])
def test_global_is_the_best_and_nothing_beats_its_bound(seed):
    found = verdict(seed)
    assert (found.status, found.faults) == ("feasible", []) and found.gap <= 0.02


def test_a_flight_is_found_although_every_relaxed_path_has_an_outage(tmp_path):
    """The gain map's edges are whole steps apart, so finer cells never rule those paths out."""
    scenario = mixture(169, tmp_path)
    ours, rival = (planners.plan(scenario, name) for name in ("global", "mpc"))
    assert ours.status == rival.status == "feasible"
    assert 0.995 * rival.flight.score <= ours.flight.score <= ours.upper_bound


def test_a_flight_between_towers_is_kept():
    known = uav_env.score(case("faults/city-towers"), np.load(CASES / "faults/city-towers.npy"))
    result = planners.plan(case("faults/city-towers"), "global", time_limit=300)
    assert 3480 < known.score <= result.flight.score and result.gap <= 0.01


def test_waypoints_leave_polygons_by_the_nearest_free_side():
    boxes = shapely.box([100, 180], [100, 0], [200, 300], [200, 300])
    zones = [{"polygon": box.exterior.coords[:-1], "margin_m": 2} for box in boxes]
    scenario = uav_env.load_scenario("paper-single").replace(zones=zones)
    path = np.array([(0, 0), (110, 150), (178, 160), (50, 50), (0, 1000)], float)
    expected = [(0, 0), (98, 150), (178, 202), (50, 50), (0, 1000)]
    assert out_of_polygons(Problem.of(scenario), path[None])[0] == pytest.approx(
        np.array(expected), abs=2e-3
    )
