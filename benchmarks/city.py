"""Cities: soundness on awkward layouts, and speed. Scenario files that are given are timed too."""

import json
import sys
import tempfile
import time
from pathlib import Path

import gymnasium as gym
import numpy as np

import planners
import uav_env
from benchmarks.env_speed import ENVS, vector_stepper
from benchmarks.measure import best_seconds, in_fresh_process
from planners.result import NO_CERTIFICATE
from tests.support.layouts import snapped_city
from uav_env.inputs.projection import Projection
from uav_env.problem.site import LatLon

ROOT = Path(__file__).parents[1]
LAYOUTS = 300
SITE = """
site = {{ origin = {{ lat = 0, lon = 0 }}, buildings = "{file}" }}
radio = {{ power_dbm = 28 }}
flight = {{ start = [-300, -300], max_speed_mps = 15, duration_s = 400, slot_s = 4 }}
channel = {{ model = "buildings" }}
users = [{{ position = [0, 0] }}, {{ position = [150, 75] }}, {{ position = [-75, 225] }}]
"""


def soundness() -> None:
    faults, gaps = 0, []
    for seed in range(100, 100 + LAYOUTS):
        scenario = snapped_city(seed, slots=8)
        result = planners.plan(scenario, "global", time_limit=1)
        flights = {name: planners.plan(scenario, name).flight for name in ("mpc", "greedy")}
        faults += NO_CERTIFICATE in result.checked_against(flights).message
        gaps += [result.gap] * (result.gap is not None)
    print(
        f"{LAYOUTS} snapped cities: {faults} false certificates; within 1 s, "
        f"{np.mean(np.array(gaps) <= 0.01):.1%} of the {len(gaps)} with a flight reach 1%"
    )


def against_free_space(path: Path) -> None:
    city = uav_env.load_scenario(path)
    free, result = city.replace(channel={}), planners.plan(city, "global")
    ours, plain = best_seconds(*(lambda s=s: planners.plan(s, "global") for s in (city, free)))
    print(f"{city.name}: gap {result.gap:.2%} in {ours:.2f} s, {ours / plain:.1f}x free space")


def write_city(folder: Path, side: int, far_side: int = 0) -> Path:
    """Blocks 25 m apart round the origin, and perhaps others 50 km away."""
    rng, features = np.random.default_rng(0), []
    projection, square = (
        Projection(LatLon(lat=0, lon=0)),
        np.array([(5, 5), (20, 5), (20, 20), (5, 20)]),
    )
    for count, east_m in ((side, 0), (far_side, 50_000)):
        axis = 25 * (np.arange(count) - count // 2)
        corners = np.dstack(np.meshgrid(axis + east_m, axis)).reshape(-1, 1, 2) + square
        for ring in (
            projection.to_degrees(corners).round(7).reshape(-1, 4, 2).tolist() if count else ()
        ):
            tags = {"height": round(min(3 + rng.rayleigh(10), 50), 1)}
            features.append(
                {"geometry": {"type": "Polygon", "coordinates": [ring]}, "properties": tags}
            )
    file = folder / f"{side}-{far_side}.geojson"
    file.write_text(json.dumps({"features": features}))
    file.with_suffix(".toml").write_text(SITE.format(file=file.name))
    return file.with_suffix(".toml")


def load_and_plan(path: Path) -> tuple[float, float, int]:
    planners.plan(ROOT / "examples/town/town.toml", "global")  # Loads the kernels.
    began = time.perf_counter()
    scenario = uav_env.load_scenario(path)
    loaded = time.perf_counter()
    planners.plan(scenario, "global")
    return loaded - began, time.perf_counter() - loaded, len(scenario.buildings)


def more_buildings() -> None:
    with tempfile.TemporaryDirectory() as folder:
        sizes, base = {"base": (100, 0), "10x": (317, 0), "10x more, far away": (100, 317)}, 0.0
        for label, size in sizes.items():
            (load_s, plan_s, kept), megabytes = in_fresh_process(
                load_and_plan, write_city(Path(folder), *size)
            )
            base = base or load_s + plan_s
            print(
                f"{label}: {kept:,} buildings, load {load_s:.2f} s, plan {plan_s:.2f} s, "
                f"{(load_s + plan_s) / base:.1f}x in all, {megabytes:.0f} MB"
            )


def env_rate() -> None:
    many = [gym.make_vec("UavOfdma-v0", ENVS, scenario=name) for name in ("random", "random-city")]
    plain, city = best_seconds(*map(vector_stepper, many), rounds=9)
    print(f"vector env on random-city: {plain / city:.2f}x its rate on random")


if __name__ == "__main__":
    env_rate()
    for each in (
        ROOT / "tests/cases/city/blocks-0.toml",
        ROOT / "examples/town/town.toml",
        *sys.argv[1:],
    ):
        against_free_space(Path(each))
    more_buildings()
    soundness()
