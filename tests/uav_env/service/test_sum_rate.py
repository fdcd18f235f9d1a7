import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

from uav_env.service.algorithm1 import allocate, subcarrier_owners


def run(rates, minimum, subcarriers):
    users = np.column_stack([np.zeros((len(rates), 2)), minimum])
    counts = np.empty(len(rates), np.int64)
    throughput, demand = allocate(np.array(rates, float), users, subcarriers, counts)
    return throughput, demand > subcarriers, counts


def test_equals_the_milp_over_single_subcarriers():
    rng = np.random.default_rng(0)
    outages = 0
    for _ in range(150):
        users, subcarriers = rng.integers(1, 7), int(rng.integers(1, 17))
        rates, minimum = rng.uniform(0.3, 7, users), rng.choice([0, 0.5, 3, 3, 7.5], users)
        gain = np.kron(np.diag(rates), np.ones(subcarriers))
        constraints = [
            LinearConstraint(gain, lb=minimum),
            LinearConstraint(np.tile(np.eye(subcarriers), users), ub=1),
        ]
        best = milp(
            -gain.sum(0),
            constraints=constraints,
            integrality=1,
            bounds=(0, 1),
            options={"mip_rel_gap": 0},
        )
        throughput, outage, counts = run(rates, minimum, subcarriers)
        assert outage == (best.status == 2)
        assert counts.sum() == subcarriers
        outages += outage
        if not outage:
            assert throughput == pytest.approx(-best.fun, rel=1e-7)
            assert (counts * rates >= minimum).all()
    assert 15 < outages < 100


def test_an_outage_serves_as_many_users_as_brute_force_can():
    rng = np.random.default_rng(1)
    splits = np.array([c for c in itertools.product(range(7), repeat=4) if sum(c) == 6])
    for _ in range(300):
        rates, minimum = rng.uniform(0.2, 3, 4), rng.choice([0, 1, 3, 5], 4)
        counts = run(rates, minimum, 6)[2]
        assert counts.sum() == 6
        assert (counts * rates >= minimum).sum() == (splits * rates >= minimum).sum(1).max()


def test_ties_go_to_the_lowest_index_and_zero_minimum_gets_nothing():
    assert run([1, 2, 2, 1.5], [0, 3, 3, 3], 10)[2].tolist() == [0, 6, 2, 2]


def test_the_ceiling_forgives_rounding_and_no_more():
    assert run([1 - 1e-10, 5], [3, 0], 8)[2][0] == 3
    assert run([1 - 1e-9, 5], [3, 0], 8)[2][0] == 4


def test_owners_follow_the_counts():
    assert subcarrier_owners(np.array([2, 0, 1]), 4).tolist() == [0, 0, 2, -1]
