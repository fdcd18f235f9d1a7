"""Further methods for the scoreboards, as in `evaluate.py --planner benchmarks.methods:alone`."""

from functools import cache

import gymnasium as gym
import numpy as np

import agents
import planners
from uav_env import Scenario
from uav_env.basics.jit import Floats

_load_agent = cache(agents.load_agent)


def path_of_v2(scenario: Scenario) -> Floats | None:
    """The path of `pretrained-fair-v2` without its allocation, which is how `mpc` hands one in."""
    flight = agents.fly(scenario, _load_agent("pretrained-fair-v2")).flight
    return flight.trajectory if flight else None


def alone(scenario: Scenario) -> Floats | None:
    """Each UAV follows its best flight as if it were the only one. The shield keeps them apart."""
    flights = [planners.plan(scenario.alone(u), "global").flight for u in range(len(scenario.ends))]
    if not all(flights):
        return None
    envs = gym.make_vec("UavOfdma-v0", 1, scenario=scenario)
    trail = [envs.reset(seed=0)[1]["position"][0]]
    for goals in np.stack([flight.trajectory[1:] for flight in flights], axis=1):
        trail.append(envs.step([(goals - trail[-1]) / scenario.flight.step_m])[4]["position"][0])
    return np.stack(trail, axis=1)
