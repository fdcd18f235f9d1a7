"""The scorer's allocation against a MILP's, from one user to one for each subcarrier and slot.

python -m benchmarks.allocation [SECONDS_FOR_EACH_MILP]
"""

import sys
import time
from collections import Counter
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import uav_env
from benchmarks.layouts import with_objective
from planners.paths import straight_line

OBJECTIVES = ("max-min", "proportional-fair", "collect")
SIZES = ((15, 1), (8, 3), (6, 8), (40, 2), (20, 8), (150, 1), (50, 16))  # Slots and subcarriers.
LOADS = (0.0, 0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1.0)  # Users over slots × subcarriers.
_INFEASIBLE = 2  # A status of SciPy's `milp`.


def crowd(slots: int, subcarriers: int, users: int, kind: str, seed: int = 0) -> uav_env.Scenario:
    """Users all over the paper's field. With an odd seed, the first of them has a minimum rate."""
    rng = np.random.default_rng([seed, slots, users])
    places = rng.uniform(0, 1000, (users, 2))
    needs = seed % 2 and subcarriers > 1 and users <= slots * (subcarriers - 1)
    scenario = uav_env.Scenario(
        flight={"duration_s": 60, "slot_s": 60 / slots},
        radio={"subcarriers": subcarriers},
        users=[
            {"position": place, "min_rate": 0.1 * (k < needs)} for k, place in enumerate(places)
        ],
    )
    data = with_objective(scenario.replace(power_dbm=0), kind, seed).users
    return scenario.replace(users=data, kind=kind)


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


def main(seconds: float = 5) -> bool:
    """Return whether the MILP found an allocation that is 1% better in any case."""
    is_beaten = False
    for kind in OBJECTIVES:
        verdicts, longest_s = Counter[str](), 0.0
        for seed, ((slots, subcarriers), load) in enumerate(product(SIZES, LOADS)):
            users = max(1, round(load * slots * subcarriers))
            scenario = crowd(slots, subcarriers, users, kind, seed + seed // len(LOADS))
            path, began = straight_line(scenario), time.perf_counter()
            ours = uav_env.score(scenario, path).score
            longest_s = max(longest_s, time.perf_counter() - began)
            found = better_allocation(scenario, path, max(ours, 1e-3) / 0.99, time_limit=seconds)
            if found.counts is None:
                verdicts["proved within 1%" if found.is_disproved else "none better found"] += 1
            else:
                ratio, is_beaten = ours / uav_env.score(scenario, path, found.counts).score, True
                print(f"{kind}, {slots} × {subcarriers}, {users} users: only {ratio:.4f}")
        print(f"{kind}: {dict(verdicts)}. The scorer took at most {longest_s:.1f} s", flush=True)
    return is_beaten


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
