"""Seeded mixtures of all that a lone UAV can meet, and how `global` does on each."""

import tempfile
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

import planners
import uav_env
from tests.support.layouts import with_objective, with_polygons
from uav_env.basics.jit import Floats

OBSTACLES = ("circles", "polygons", "fence", "towers")
# A gain map is for users who stand still, and water-filling is for the sum rate.
WORLDS = [
    (channel, mobility)
    for channel in ("free-space", "urban", "buildings", "gain-map")
    for mobility in ("static", "constant-velocity", "gauss-markov", "tracks")
    if channel != "gain-map" or mobility == "static"
] + [("buildings", "static"), ("gain-map", "static"), ("gain-map", "static")]
GOALS = [
    ("sum-rate", "fixed"),
    ("sum-rate", "water-filling"),
    ("max-min", "fixed"),
    ("proportional-fair", "fixed"),
    ("collect", "fixed"),
]
KINDS = list(product(OBSTACLES, WORLDS, GOALS))  # 320 of them.
_BLOCK_M = 100


def mixture(seed: int, folder: Path) -> uav_env.Scenario:
    """One of each of `KINDS` in turn. A gain map's file is written to `folder`.

    Each other kind of obstacle is added with a chance of 1 in 4, and so is fading.
    """
    rng = np.random.default_rng([seed, 7])
    first, (channel, mobility), (objective, power) = KINDS[seed * 7 % len(KINDS)]
    obstacles = [each for each in OBSTACLES if each == first or rng.random() < 0.25]
    # Users and both ends stand in the streets between the blocks.
    end, slots = _BLOCK_M * rng.integers(0, 4, 2), int(rng.integers(22, 32))
    places = rng.uniform(-50, 350, (rng.integers(1, 5), 2))
    places[:, 0] = _BLOCK_M * np.round(places[:, 0] / _BLOCK_M) + rng.uniform(-8, 8, len(places))
    fading = {"shadowing_db": 3} if rng.random() < 0.6 else {"rician_k_db": 8}
    file = _gain_map(rng, places, folder / f"{seed}.npz") if channel == "gain-map" else None
    least_rate = rng.choice([0, 0, 0.3, 1])
    scenario = uav_env.Scenario(
        name=f"{seed}: {'+'.join(obstacles)}, {channel}, {mobility}, {objective}, {power}",
        seed=seed,
        flight={
            "end": end,
            "altitude_m": 60,
            "max_speed_mps": 15,
            "slot_s": 2,
            "duration_s": 2 * slots,
        },
        radio={"subcarriers": 8, "power_dbm": rng.uniform(15, 25), "power": power},
        users=[
            {"name": f"user {k}", "position": place, "min_rate": least_rate}
            for k, place in enumerate(places)
        ],
        buildings=_blocks(rng, "towers" in obstacles),
        mobility=_mobility(rng, mobility, places, 2 * slots),
        channel={"model": channel, "file": file} | (fading if rng.random() < 0.25 else {}),
    )
    if "polygons" in obstacles:
        scenario = with_polygons(scenario, 3 * seed + 1, 110)  # Such a seed adds no fence.
    circles = [
        {"center": place + rng.normal(0, 40, 2), "radius_m": rng.uniform(20, 70)}
        for place in (end / 2, *places[:2])
    ]
    for zone in circles * ("circles" in obstacles) + [_fence(rng, end)] * ("fence" in obstacles):
        with suppress(uav_env.InputError):  # It holds the start or the end.
            scenario = scenario.replace(zones=[*scenario.zones, zone])
    return with_objective(scenario, objective, seed)


def _blocks(rng: np.random.Generator, has_towers: bool) -> list[dict[str, object]]:
    corners = np.array([(10, 10), (90, 10), (90, 90), (10, 90)])
    return [
        {
            "polygon": corners + _BLOCK_M * np.array(block),
            "height_m": 80 if has_towers and rng.random() < 0.5 else rng.uniform(8, 55),
        }
        for block in product(range(-1, 3), repeat=2)
        if rng.random() < 0.6
    ]


def _mobility(
    rng: np.random.Generator, model: str, places: Floats, duration_s: float
) -> dict[str, object]:
    if model != "tracks":
        return {"model": model} | ({} if model == "static" else {"speed_mps": rng.uniform(1, 4)})
    times = np.linspace(0, duration_s, 4)
    walks = rng.normal(0, 25, (len(places), 4, 2)).cumsum(axis=1)
    tracks = [
        {"user": f"user {k}", "points": np.column_stack([times, place + walk - walk[0]]).tolist()}
        for k, (place, walk) in enumerate(zip(places, walks, strict=True))
    ]
    return {"model": model, "tracks": tracks}


def _gain_map(rng: np.random.Generator, places: Floats, file: Path) -> str:
    """Free space, less a loss that is drawn for each patch of 36 m and each cell of 12 m."""
    axis = np.arange(-240, 552, 12.0)
    x, y = np.meshgrid(axis, axis)
    squared = (x - places[:, 0, None, None]) ** 2 + (y - places[:, 1, None, None]) ** 2 + 60**2
    patches = rng.choice([0, 0, 10, 25], (len(places), len(axis) // 3, len(axis) // 3))
    loss_db = np.kron(patches, np.ones((3, 3))) + rng.uniform(0, 3, squared.shape)
    gain_db = -50 - 10 * np.log10(squared) - loss_db
    np.savez(file, gain_db=gain_db, x_m=axis, y_m=axis, altitude_m=60)
    return str(file)


def _fence(rng: np.random.Generator, end: Floats) -> dict[str, object]:
    """Round, or a star with dents."""
    radius = np.linalg.norm(end) / 2 + rng.uniform(20, 120)
    if rng.random() < 0.5:
        return {"center": end / 2, "radius_m": radius, "keep_in": True}
    turns = np.arctan2(end[1], end[0]) + np.arange(8) * np.pi / 4
    radii = radius * np.where(np.arange(8) % 4, rng.uniform(0.4, 1.3, 8), 1)
    ring = end / 2 + radii[:, None] * np.column_stack([np.cos(turns), np.sin(turns)])
    return {"polygon": ring, "keep_in": True}


class Verdict(NamedTuple):
    """How `global` did on one mixture."""

    name: str
    status: str
    is_sum_rate: bool
    gap: float  # NaN without a flight.
    share: float  # Its score over the best of all planners'.
    best_planner: str
    faults: list[str]


def verdict(seed: int) -> Verdict:
    with tempfile.TemporaryDirectory() as folder:
        scenario = mixture(seed, Path(folder))
        results = {name: planners.plan(scenario, name) for name in planners.PLANNERS}
        scores = {name: each.flight.score if each.flight else 0.0 for name, each in results.items()}
    ours, best = results["global"], max(scores, key=lambda name: scores[name])
    share = scores["global"] / scores[best] if scores[best] else 1.0
    gap, is_sum_rate = np.nan if ours.gap is None else ours.gap, scenario.objective.is_sum_rate
    is_flyable = any(each.status == "feasible" for each in results.values())
    checks = {
        "over 1% below the best": share < 0.99 or (is_flyable and ours.status != "feasible"),
        "bound beaten": is_flyable and not scores[best] <= (ours.upper_bound or -1),
        "sum-rate gap over 2%": is_sum_rate and gap > 0.02,
    }
    faults = [name for name, is_broken in checks.items() if is_broken]
    return Verdict(scenario.name, ours.status, is_sum_rate, gap, share, best, faults)
