"""Hostile episodes with the shield on, checked with geometry that the package doesn't share."""

from collections import Counter

import gymnasium as gym
import numpy as np

import uav_env
from benchmarks.layouts import awkward_layout, pilots
from uav_env.jit import Floats


def deepest_cut_m(scenario: uav_env.Scenario, path: Floats) -> float:
    a, along = path[:-1], np.diff(path, axis=0)
    deepest = -np.inf
    for zone in scenario.zones:
        share = ((zone.center - a) * along).sum(1) / np.maximum((along**2).sum(1), 1e-300)
        nearest = a + np.clip(share, 0, 1)[:, None] * along
        deepest = max(deepest, zone.radius_m - np.linalg.norm(nearest - zone.center, axis=1).min())
    return deepest


def stress(episodes: int, first_seed: int = 0) -> Counter[str]:
    tally: Counter[str] = Counter()
    seed = first_seed - 1
    while tally["episodes"] < episodes:
        scenario = awkward_layout(seed := seed + 1)
        try:
            env = gym.make("UavOfdma-v0", scenario=scenario)
        except uav_env.InputError:
            tally["layouts refused"] += 1
            continue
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
    return tally


if __name__ == "__main__":
    print(dict(stress(10_000)))
