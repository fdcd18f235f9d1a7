"""On cramped layouts, the fleet's shield must find first plans wherever a planner finds a flight.

python -m benchmarks.fleet_plans [COUNT]
"""

import sys
from collections import Counter

import numpy as np

import agents
import planners
from tests.support.cramped_layouts import cramped_layout


def verdict(seed: int) -> str:
    """The planners are asked only where the shield has no plans."""
    scenario, rng = cramped_layout(seed), np.random.default_rng(seed)
    if (flown := agents.fly(scenario, lambda seen: rng.uniform(-1, 1, 2))).flight:
        return "flown" if flown.status == "feasible" else "ILLEGAL"
    is_planned = planners.plan(scenario, "global", time_limit=20).status == "feasible"
    return "MISSED" if is_planned else "no flight found by the shield, dc or global"


if __name__ == "__main__":
    verdicts = [verdict(seed) for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 240)]
    faults = [seed for seed, each in enumerate(verdicts) if each.isupper()]
    print(dict(Counter(verdicts)), "Seeds with a fault:", faults)
    sys.exit(bool(faults))
