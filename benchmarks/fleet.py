"""Fleets: the env's step rate, and `global`'s time, memory and gap as the fleet grows."""

import gymnasium as gym
import numpy as np

import planners
import uav_env
from benchmarks.env_speed import ENVS, vector_stepper
from benchmarks.measure import best_seconds, in_fresh_process
from uav_env.inputs.loading import load

LAYOUTS = 10


def family(uavs: int) -> uav_env.Family:
    row = [{"start": (-100 * u, 0), "end": (-100 * u, 1000)} for u in range(uavs)]
    return load("random-fleet").replace(uavs=row)


def env_rate() -> None:
    many = [gym.make_vec("UavOfdma-v0", ENVS, scenario=each) for each in ("random", family(4))]
    lone, fleet = best_seconds(*map(vector_stepper, many), rounds=7)
    print(f"vector env with 4 UAVs: {4 * lone / fleet:.2f}x the UAV-steps a second on random")


def seconds_and_gap(uavs: int) -> tuple[float, float]:
    scenario = family(8).draw(1000).replace(fleet=family(uavs).fleet)
    planners.plan(scenario, "global", time_limit=1)  # Loads the kernels.
    result = planners.plan(scenario, "global")
    return result.seconds, result.gap


def more_uavs() -> None:
    base = 0.0
    for uavs in (2, 4, 8):
        (seconds, gap), megabytes = in_fresh_process(seconds_and_gap, uavs)
        base = base or seconds
        print(
            f"{uavs} UAVs: {seconds:.1f} s {seconds / base:.1f}x gap {gap:.1%}, {megabytes:.0f} MB"
        )


def gaps() -> None:
    for changes in ({}, {"spectrum": "pooled"}, {"kind": "max-min"}):
        layouts = (family(2).replace(**changes).draw(1000, n) for n in range(LAYOUTS))
        found = [planners.plan(each, "global").gap for each in layouts]
        print(f"2 UAVs {changes or ''}: mean gap {np.mean(found):.1%}, widest {max(found):.1%}")


if __name__ == "__main__":
    env_rate()
    more_uavs()
    gaps()
