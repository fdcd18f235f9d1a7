"""The scorer's allocation against a MILP's, from one user to one for each subcarrier and slot.

python -m benchmarks.allocation [SECONDS_FOR_EACH_MILP]
"""

import sys
import time
from collections import Counter
from itertools import product

import uav_env
from planners.paths import straight_line
from tests.oracles.milp import better_allocation
from tests.support.layouts import OBJECTIVES, crowd

SIZES = ((15, 1), (8, 3), (6, 8), (40, 2), (20, 8), (150, 1), (50, 16))  # Slots and subcarriers.
LOADS = (0.0, 0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1.0)  # Users over slots × subcarriers.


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
