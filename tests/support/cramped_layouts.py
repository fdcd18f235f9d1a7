"""Layouts where the UAVs of a fleet must wait for each other or change places."""

import numpy as np

import uav_env

KINDS = ("gate", "passing bay", "two gates", "tight row", "ring", "forest")


def _box(west: float, south: float, east: float, north: float) -> dict[str, object]:
    return {"polygon": [(west, south), (east, south), (east, north), (west, north)]}


def cramped_layout(seed: int) -> uav_env.Scenario:
    """One of each of `KINDS` in turn. Every second UAV flies south, and the others north."""
    rng, kind = np.random.default_rng([seed, 3]), KINDS[seed % len(KINDS)]
    uavs, apart = int(rng.integers(2, 6)), float(rng.choice([30, 50, 80]))
    row = (np.arange(uavs) // 2 * rng.choice([1, 1.5]) + rng.uniform(-1, 1)) * apart
    starts = np.column_stack([row, np.where(np.arange(uavs) % 2, 500, -500)])
    ends, half, deep = starts * (1, -1), apart * rng.uniform(0.1, 0.45), rng.uniform(50, 420)
    zones, spare_s = [_box(-9000, -deep, -half, deep)], rng.uniform(3, 35)
    if kind == "gate":
        zones.append(_box(half, -deep, 9000, deep))
    elif kind == "passing bay":
        bay = rng.uniform(-0.5, 0.5) * deep + np.array([-0.3, 0.3]) * min(apart * 2, deep)
        zones += [_box(half, -deep, 9000, bay[0]), _box(half, bay[1], 9000, deep)]
        zones, spare_s = [*zones, _box(1.5 * apart, -deep, 9000, deep)], spare_s / 2
    elif kind == "two gates":
        other = rng.uniform(150, 400)
        zones += [_box(half, -deep, other, deep), _box(other + 2 * half, -deep, 9000, deep)]
        spare_s /= 2
    elif kind == "tight row":  # They all fly north, and change places on the way.
        starts = np.column_stack([np.arange(uavs + 2) * apart, np.full(uavs + 2, -500)])
        ends, zones, spare_s = rng.permutation(starts * (1, -1)), [], rng.uniform(1, 3)
    elif kind == "ring":
        turns = 2 * np.pi * np.arange(2 * uavs) / (2 * uavs)
        starts = 500 * np.column_stack([np.cos(turns), np.sin(turns)])
        ends, zones, spare_s = -starts, [], rng.uniform(0.5, 2)
    else:
        trees = rng.uniform(-350, 350, (25, 2))
        zones, spare_s = [{"center": at, "radius_m": 55} for at in trees], spare_s / 5 + 1
    slot_s = rng.choice([0.25, 1, 1, 2])
    return uav_env.Scenario(
        name=f"{kind} {seed}",
        flight={"duration_s": slot_s * np.ceil((20 + spare_s) / slot_s), "slot_s": slot_s},
        users=[{"position": rng.uniform(-500, 500, 2), "min_rate": 0}],
        zones=zones,
        fleet={
            "separation_m": apart,
            "uavs": [{"start": a, "end": b} for a, b in zip(starts, ends, strict=True)],
        },
    )
