"""Hostile episodes with the shield on, checked with geometry that the package doesn't share."""

from collections import Counter
from collections.abc import Callable

import gymnasium as gym
import numpy as np
import shapely

import uav_env
from benchmarks.layouts import awkward_layout, pilots, polygon_layout
from uav_env.basics.jit import Floats


def deepest_cut_m(scenario: uav_env.Scenario, path: Floats) -> float:
    """Positive if the path enters a zone or its margin."""
    line, cuts = shapely.LineString(path), [-np.inf]
    for zone in scenario.zones:
        margin = zone.margin_m or 0.0
        if zone.center and zone.keep_in:
            cuts.append(np.linalg.norm(path - zone.center, axis=1).max() + margin - zone.radius_m)
        elif zone.center:
            cuts.append(zone.radius_m + margin - line.distance(shapely.Point(zone.center)))
        else:
            shape = shapely.Polygon(zone.polygon, zone.holes)
            shape = line.envelope.buffer(1e3) - shape if zone.keep_in else shape
            cuts.append(max(margin - line.distance(shape), (line & shape).length or -np.inf))
    return max(cuts)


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
    for layout in (awkward_layout, polygon_layout):
        print(layout.__name__, dict(stress(10_000, layout)))
