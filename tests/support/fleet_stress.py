"""Hostile episodes with 2 to 8 UAVs, judged by the scorer."""

import math
from collections import Counter

import gymnasium as gym
import numpy as np

import uav_env
from uav_env.basics.errors import NoRouteError

KINDS = ("one spot", "head on", "one gap")
ENVS = 20  # Episodes on each layout, each with other actions.


def layout(seed: int) -> uav_env.Scenario:
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    uavs, apart = 2 + seed // len(KINDS) % 7, float(rng.choice([20, 50, 80]))
    row = (np.arange(uavs) - (uavs - 1) / 2) * apart * rng.choice([1, 1.5])
    starts = np.column_stack([row, np.full(uavs, -400)])
    ends = np.column_stack([rng.permutation(row), np.full(uavs, 400)])
    zones: list[dict[str, object]] = [{"center": (rng.uniform(-150, 150), 0), "radius_m": 120}]
    if kind == "head on":  # Each flies to the far side of a ring.
        turns = 2 * math.pi * np.arange(uavs) / uavs
        starts = 400 * np.column_stack([np.cos(turns), np.sin(turns)])
        ends, zones = -starts, []
    if kind == "one gap":  # It is too narrow for two, and every second UAV comes from the north.
        half = apart * rng.uniform(0.1, 0.45)
        wall = [(half, -30), (9000, -30), (9000, 30), (half, 30)]
        zones = [{"polygon": [(side * x, y) for x, y in wall]} for side in (1, -1)]
        starts[1::2, 1], ends[1::2, 1] = 400, -400
    return uav_env.Scenario(
        name=kind,
        flight={"duration_s": int(rng.integers(24 + 3 * uavs, 70))},
        users=[{"position": (0, 0), "min_rate": 0}],
        zones=zones,
        fleet={
            "separation_m": apart,
            "uavs": [{"start": a, "end": b} for a, b in zip(starts, ends, strict=True)],
        },
    )


def faults(seed: int, count: int = ENVS) -> Counter[str]:
    """Each env's UAVs aim at one spot, at each other or at their ends, with more or less noise."""
    scenario, rng = layout(seed), np.random.default_rng(seed)
    try:
        envs = gym.make_vec("UavOfdma-v0", count, scenario=scenario)
    except NoRouteError:
        return Counter(refused=1)
    trail = [envs.reset(seed=0)[1]["position"]]
    spot, noise = rng.normal(0, 40, (count, 1, 2)), rng.choice([0, 0, 0.3, 3], (count, 1, 1))
    style = np.arange(count)[:, None, None] % 4
    for _ in range(scenario.flight.slots):
        places = trail[-1]
        goals = np.where(style == 2, np.roll(places, 1, axis=1), spot)
        goals = np.where(style == 3, scenario.ends[:, 1], goals)
        actions = (goals - places) / scenario.flight.step_m + noise * rng.normal(size=places.shape)
        trail.append(envs.step(actions)[4]["position"])
    found = Counter(episodes=count)
    for paths in np.stack(trail, axis=2):
        found.update(uav_env.score(scenario, paths).violations)
    return found
