"""The scorer's allocation where each user can have only a few subcarriers in the whole flight."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import uav_env
from planners.paths import straight_line
from tests.oracles.milp import better_allocation
from tests.support.cases import CASES, case
from tests.support.layouts import OBJECTIVES, crowd
from tests.support.marks import mostly_slow


def test_one_subcarrier_for_each_user_is_as_good_as_the_known_best():
    scenario = uav_env.load_scenario(case("faults/maxmin-zero"))
    path, counts = straight_line(scenario), np.load(CASES / "faults/maxmin-zero-allocation.npy")
    known = uav_env.score(scenario, path, counts).score
    assert uav_env.score(scenario, path).score == pytest.approx(known) and known > 0.066


@pytest.mark.parametrize("kind", mostly_slow(OBJECTIVES))
@pytest.mark.parametrize(("slots", "subcarriers"), [(12, 1), (5, 3)])
def test_a_milp_proves_the_allocation_within_one_percent(kind, slots, subcarriers):
    for users in range(1, slots * subcarriers + 1):
        scenario = crowd(slots, subcarriers, users, kind, seed=users)
        ours = uav_env.score(scenario, path := straight_line(scenario)).score
        assert ours > 0 and better_allocation(scenario, path, ours / 0.99).is_disproved
    # The MILP must be able to say yes too, or the checks above would prove nothing.
    found = better_allocation(scenario, path, 0.99 * ours)
    assert uav_env.score(scenario, path, found.counts).score >= 0.989 * ours


@pytest.mark.parametrize("size", mostly_slow([(30, 8), (50, 16)]))
@pytest.mark.parametrize("kind", ["max-min", "proportional-fair"])
def test_as_many_users_as_subcarriers_is_an_assignment_problem(kind, size):
    slots, subcarriers = size
    scenario = crowd(slots, subcarriers, slots * subcarriers, kind, seed=61 if slots == 50 else 0)
    path, users = straight_line(scenario), scenario.user_table()[:, :2]
    squared = ((path[1:, None] - users) ** 2).sum(axis=2) + 100**2
    rates = np.repeat(np.log2(1 + 1e6 / squared), subcarriers, axis=0)
    ours = slots * uav_env.score(scenario, path).score
    if kind == "max-min":  # No matching gives every user 1% more.
        assert (too_low := rates < ours / 0.99)[linear_sum_assignment(too_low)].any()
    else:
        best = np.log(rates[linear_sum_assignment(-np.log(rates))]).mean()
        assert ours >= 0.99 * np.exp(best)
