"""Fleets: the env's step rate, and `global`'s time, memory and gap as the fleet grows.

python -m benchmarks.fleet [PART ...]
"""

import sys

import gymnasium as gym
import numpy as np

import planners
import uav_env
from benchmarks.env_speed import ENVS, vector_stepper
from benchmarks.measure import best_seconds, in_fresh_process
from uav_env.inputs.loading import load

LAYOUTS, LIMIT_S = 10, 30


def family(uavs: int) -> uav_env.Family:
    row = [{"start": (-100 * u, 0), "end": (-100 * u, 1000)} for u in range(uavs)]
    return load("random-fleet").replace(uavs=row)


def env_rate() -> None:
    many = [gym.make_vec("UavOfdma-v0", ENVS, scenario=each) for each in ("random", family(4))]
    lone, fleet = best_seconds(*map(vector_stepper, many), rounds=7)
    print(f"vector env with 4 UAVs: {4 * lone / fleet:.2f}x the UAV-steps a second on random")


def seconds_and_gaps(uavs: int) -> tuple[float, float, float]:
    scenario = family(8).draw(1000).replace(fleet=family(uavs).fleet)
    planners.plan(scenario, "global", time_limit=1)  # Loads the kernels.
    plain, limited = (planners.plan(scenario, "global", time_limit=s) for s in (None, LIMIT_S))
    return plain.seconds, plain.gap, limited.gap


def more_uavs() -> None:
    for uavs in (2, 4, 8):
        (seconds, gap, later), megabytes = in_fresh_process(seconds_and_gaps, uavs)
        print(
            f"{uavs} UAVs: gap {gap:.1%} in {seconds:.1f} s, {later:.1%} in {LIMIT_S} s, "
            f"{megabytes:.0f} MB",
            flush=True,
        )


def gaps_of(uavs: int, changes: dict[str, str], limit_s: float | None) -> list[float]:
    layouts = (family(uavs).replace(**changes).draw(1000, n) for n in range(LAYOUTS))
    return [planners.plan(each, "global", time_limit=limit_s).gap for each in layouts]


def gaps() -> None:
    others = ({"spectrum": "pooled"}, {"kind": "max-min"})
    for row in (2, {}, LIMIT_S), (3, {}, LIMIT_S), *((2, changes, None) for changes in others):
        found, megabytes = in_fresh_process(gaps_of, *row)
        print(
            f"UAVs, changes and limit {row}: mean gap {np.mean(found):.1%}, "
            f"widest {max(found):.1%}, {megabytes:.0f} MB",
            flush=True,
        )


PARTS = {part.__name__: part for part in (env_rate, more_uavs, gaps)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
