"""What zones cost: loading a site, zones out of reach, and a dense ring within reach.

Name a scenario with a [site] to time that one; the default is the example.
"""

import logging
import sys
import time

import numpy as np

import planners
import uav_env
from benchmarks.measure import best_seconds, in_fresh_process

PLANNERS = ("dc", "global")


def _run(path: str) -> tuple[float, float]:
    began = time.perf_counter()
    scenario = uav_env.load_scenario(path)
    loaded = time.perf_counter() - began
    for name in PLANNERS:
        assert planners.plan(scenario, name).status == "feasible"
    return loaded, time.perf_counter() - began


def _ring(count: int, centre: tuple[float, float], jitter: float = 0.0) -> dict[str, object]:
    angles = np.arange(count) * 2 * np.pi / count
    radii = 150 + 25 * np.sin(3 * angles) + np.random.default_rng(0).uniform(0, jitter, count)
    points = centre + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    return {"polygon": points, "margin_m": 15}


def main() -> None:
    logging.disable()
    path = sys.argv[1] if sys.argv[1:] else "examples/harbour/harbour.toml"
    _run(path)
    (loaded, whole), peak = in_fresh_process(_run, path)
    print(f"load {loaded:.2f} s of {whole:.2f} s in all, {loaded / whole:.0%}, {peak:.0f} MB")
    base = uav_env.load_scenario("paper-single")
    plain = _ring(24, (450, 450))
    layouts = {
        "24 vertices": [plain],
        "and 1,000 zones out of reach": [
            plain,
            *(_ring(24, (9e3 + 400 * n, 0)) for n in range(1000)),
        ],
        "6,000 vertices": [_ring(6000, (450, 450))],
        "6,000 vertices, jagged by 1 m": [_ring(6000, (450, 450), 1.0)],
    }
    scenarios = [base.replace(zones=zones) for zones in layouts.values()]
    for name in PLANNERS:
        times = best_seconds(
            *(lambda s=s, n=name: planners.plan(s, n) for s in scenarios), rounds=2
        )
        for label, seconds in zip(layouts, times, strict=True):
            print(f"{name}, {label}: {seconds:.2f} s, {seconds / times[0]:.2f}x")


if __name__ == "__main__":
    main()
