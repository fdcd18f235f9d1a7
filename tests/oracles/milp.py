"""Allocations from mixed-integer programs, which share no code with the scorer's search."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import uav_env
from tests.oracles.closed_forms import by_definition

_INFEASIBLE = 2  # A status of SciPy's `milp`.


def milp_best(scenario, path):
    """The best allocation's score, to 0.1% or a node limit. Tangents stand in for logarithms."""
    users, kind = scenario.user_table(), scenario.objective.kind
    squared = ((path[1:, None] - users[:, :2]) ** 2).sum(axis=2) + scenario.flight.altitude_m**2
    rates = np.log2(1 + scenario.radio.gain_m2 / squared)
    slots, count = rates.shape
    totals = np.tile(np.eye(count), slots) * rates.ravel()
    sums = np.pad(np.repeat(np.eye(slots), count, axis=1), ((0, 0), (0, count)))
    rules, tops = [LinearConstraint(sums, 0, scenario.radio.subcarriers)], np.full(count, np.inf)
    if kind == "proportional-fair":
        typical = rates.max(axis=1).sum() * scenario.radio.subcarriers / count
        for at in typical * np.geomspace(0.05, 4, 90):
            rules.append(LinearConstraint(np.c_[-totals / at, np.eye(count)], ub=np.log(at) - 1))
    else:
        values = np.eye(count) if kind == "collect" else np.ones((count, count))
        rules.append(LinearConstraint(np.c_[-totals, values], ub=0))
        tops = scenario.utility.data
    least = np.ceil(users[:, 2] / rates - 1e-9).ravel()
    found = milp(
        np.r_[0 * least, -np.ones(count)],
        integrality=np.r_[np.ones(len(least)), np.zeros(count)],
        bounds=Bounds(np.r_[least, np.full(count, -50)], np.r_[least + np.inf, tops]),
        constraints=rules,
        options={"mip_rel_gap": 1e-4 if kind == "proportional-fair" else 1e-3, "node_limit": 300},
    )
    return by_definition(scenario, totals @ found.x[: len(least)].round())


class Solution(NamedTuple):
    """The MILP's answer."""

    counts: Any  # (N, K), or None if it found no allocation that scores enough.
    is_disproved: bool  # Whether it proved that there is none.


def better_allocation(
    scenario: uav_env.Scenario, path: np.ndarray, to_beat: float, **limits: float
) -> Solution:
    """Ask HiGHS for an allocation that scores `to_beat` or more. `limits` are its options.

    Rates come from the free-space formula alone. Tangents stand in for the logarithms, so under
    proportional fairness an answer may score up to 0.05% less than was asked.
    """
    users, kind, width = scenario.user_table(), scenario.objective.kind, scenario.radio.subcarriers
    squared = ((path[1:, None] - users[:, :2]) ** 2).sum(axis=2) + scenario.flight.altitude_m**2
    rates = np.log2(1 + scenario.radio.gain_m2 / squared)
    (slots, count), aim = rates.shape, to_beat / scenario.utility.scale
    # A rate above all that a user needs counts as just that, which tightens the relaxation.
    caps = np.full(count, aim) if kind == "max-min" else scenario.utility.data
    # The variables are the counts, then each user's total, then each user's value.
    totals = sparse.hstack([sparse.diags(row) for row in np.minimum(rates, caps)])
    sums, eye = sparse.kron(sparse.eye(slots), np.ones((1, count))), sparse.eye(count)
    blocks: list[list[Any]] = [[sums, None, None], [-totals, eye, None]]
    tops, least_total = [np.full(slots, width), np.zeros(count)], 0.0
    if kind == "proportional-fair":
        least_total, most = rates.min(), width * rates.sum(axis=0).max()
        for at in np.exp(np.arange(np.log(least_total), np.log(most) + 0.06, 0.06)):
            blocks.append([None, -eye / at, eye])
            tops.append(np.full(count, np.log(at) - 1))
    else:
        blocks.append([None, -eye, eye])
        tops.append(np.zeros(count))
    least_sum = {"max-min": count * aim, "proportional-fair": count * np.log(aim), "collect": aim}
    blocks.append([None, None, -np.ones((1, count))])
    needs = np.ceil(users[:, 2] / rates - 1e-9).ravel()
    found = milp(
        np.r_[0 * needs, np.zeros(count), np.full(count, -float(kind != "max-min"))],
        integrality=np.r_[np.ones(len(needs)), np.zeros(2 * count)],
        bounds=Bounds(
            np.r_[needs, np.full(count, least_total), np.full(count, -np.inf)],
            np.r_[np.full(len(needs), width), np.full(count, np.inf), caps],
        ),
        constraints=LinearConstraint(sparse.bmat(blocks), ub=np.r_[*tops, -least_sum[kind]]),
        options=limits,
    )
    counts = None if found.x is None else found.x[: len(needs)].round().reshape(rates.shape)
    return Solution(counts, found.status == _INFEASIBLE)
