"""`global`'s gap under max-min: on far-apart users, in cities, and on a long flight.

python -m benchmarks.gaps [PART ...]
"""

import sys

import numpy as np

import planners
import uav_env
from benchmarks.measure import in_fresh_process
from tests.support.cases import case
from tests.support.layouts import far_apart_layout
from uav_env.basics.jit.dispatch import compiled_only

LIMIT_S = 30


def _runs(scenario: uav_env.Scenario) -> list[tuple[float, float, float]]:
    with compiled_only():
        planners.plan(scenario, "global", gap=0.5)  # Loads the kernels.
        results = [planners.plan(scenario, "global", time_limit=s) for s in (None, LIMIT_S)]
    return [(each.flight.score, each.gap, each.seconds) for each in results]


def report(title: str, scenarios: list[uav_env.Scenario]) -> None:
    rows = []
    for scenario in scenarios:
        (quick, long), megabytes = in_fresh_process(_runs, scenario)
        rows.append((*quick[1:], long[1], megabytes))
        print(
            f"{scenario.name}, {len(scenario.users)} users, {scenario.flight.slots} slots: "
            f"{quick[0]:.3f} with a gap of {quick[1]:.1%} in {quick[2]:.1f} s, and "
            f"{long[0]:.3f} with {long[1]:.1%} in {long[2]:.0f} s, {megabytes:.0f} MB",
            flush=True,
        )
    for label, (gap, seconds, later, peak) in ("mean", np.mean(rows, 0)), ("most", np.max(rows, 0)):
        print(f"{title}, {label}: {gap:.1%} in {seconds:.1f} s, {later:.1%} later, {peak:.0f} MB")


PARTS = {
    "sensors": lambda: [
        uav_env.load_scenario(case(f"far-apart/sensors-{seconds}-s")) for seconds in (40, 50, 100)
    ],
    "layouts": lambda: [far_apart_layout(seed) for seed in range(100, 109)],
    "cities": lambda: [
        uav_env.load_scenario("random-city", 1000, n).replace(kind="max-min") for n in range(6)
    ],
    "drone": lambda: [uav_env.load_scenario(case("hard/drone-10-min")).replace(kind="max-min")],
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        report(part, PARTS[part]())
