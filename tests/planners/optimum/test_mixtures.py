"""`global` where features meet: its flight is the best, and its bound holds and is tight."""

import numpy as np
import pytest

import planners
import uav_env
from tests.support.cases import CASES, case
from tests.support.marks import slow
from tests.support.mixtures import verdict

pytestmark = pytest.mark.slow


# Moving users behind towers, a fence round a city, a neck between margins, a path along a fence.
@pytest.mark.parametrize("seed", [4, *slow(6, 130, 210)])
def test_global_is_the_best_and_nothing_beats_its_bound(seed):
    found = verdict(seed)
    assert (found.status, found.faults) == ("feasible", []) and found.gap <= 0.02


def test_a_flight_between_towers_is_kept():
    known = uav_env.score(case("faults/city-towers"), np.load(CASES / "faults/city-towers.npy"))
    result = planners.plan(case("faults/city-towers"), "global", time_limit=300)
    assert 3480 < known.score <= result.flight.score and result.gap <= 0.01
