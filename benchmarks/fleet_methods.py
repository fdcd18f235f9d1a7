"""A baseline for fleets: `python evaluate.py --planner benchmarks.fleet_methods:alone`."""

import gymnasium as gym
import numpy as np

import planners
import uav_env


def alone(scenario: uav_env.Scenario) -> np.ndarray | None:
    """Each UAV follows its best flight as if it were the only one. The shield keeps them apart."""
    flights = [planners.plan(scenario.alone(u), "global").flight for u in range(len(scenario.ends))]
    if not all(flights):
        return None
    envs = gym.make_vec("UavOfdma-v0", 1, scenario=scenario)
    trail = [envs.reset(seed=0)[1]["position"][0]]
    for goals in np.stack([flight.trajectory[1:] for flight in flights], axis=1):
        trail.append(envs.step([(goals - trail[-1]) / scenario.flight.step_m])[4]["position"][0])
    return np.stack(trail, axis=1)
