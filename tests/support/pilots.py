"""Hostile pilots, and episodes that they fly with the shield on."""

from collections import Counter
from collections.abc import Callable

import gymnasium as gym
import numpy as np

import uav_env
from tests.oracles.energy import flight_wh
from tests.oracles.geometry import deepest_cut_m
from uav_env.basics.jit import Floats


def pilots(
    scenario: uav_env.Scenario, rng: np.random.Generator
) -> dict[str, Callable[[Floats], Floats]]:
    """Functions from position to action, most of them hostile."""
    centres = np.vstack([scenario.obstacles()[:, :2], scenario.user_table()[:1, :2]])
    target, heading = centres[rng.integers(max(1, len(centres) - 1))], rng.normal(size=2)
    behind = target + 3 * (target - scenario.flight.end)

    def nearest(position: Floats) -> Floats:
        return centres[np.argmin(np.linalg.norm(centres - position, axis=1))] - position

    return {
        "random": lambda position: rng.uniform(-1, 1, 2),
        "at one zone": lambda position: target - position,
        "at the nearest zone": nearest,
        "round the nearest zone": lambda position: nearest(position) @ [[1, 1], [-1, 1]],
        "behind a zone": lambda position: behind - position,
        "away from home": lambda position: position - scenario.flight.end + 1e-3,
        "one heading": lambda position: 1e6 * heading,
        "standing still": lambda position: np.zeros(2),
    }


def stress(episodes: int, layout: Callable[[int], uav_env.Scenario]) -> Counter[str]:
    tally: Counter[str] = Counter()
    seed = -1
    while tally["episodes"] < episodes:
        scenario = layout(seed := seed + 1)
        try:
            env = gym.make("UavOfdma-v0", scenario=scenario)
        except uav_env.InputError:
            tally["layouts refused"] += 1
            continue
        battery_wh = scenario.vehicle.battery_wh or np.inf
        for pilot in pilots(scenario, np.random.default_rng(seed)).values():
            trail, done = [env.reset()[1]["position"]], False
            while not done:
                _, _, done, _, info = env.step(pilot(trail[-1]).astype(np.float32))
                trail.append(info["position"])
            path, spec = np.array(trail), scenario.flight
            legs = np.linalg.norm(np.diff(path, axis=0), axis=1)
            tally["episodes"] += 1
            tally["touched a zone"] += int(not deepest_cut_m(scenario, path) <= 1e-6)
            tally["too fast"] += int(not legs.max() <= spec.step_m + 1e-6)
            tally["missed the end"] += int(not np.linalg.norm(path[-1] - spec.end) <= 1e-6)
            tally["ran out of charge"] += int(
                not flight_wh(scenario, path) <= battery_wh + 1e-3 / 3600
            )
    return tally
