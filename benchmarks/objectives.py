"""The fair objectives and water-filling: their gaps, their gain and their speed."""

import json
import re
import time
from pathlib import Path

import gymnasium as gym
import numpy as np

import planners
import uav_env
from benchmarks.env_speed import ENVS, vector_stepper
from benchmarks.measure import best_seconds, in_fresh_process, tenfold
from tests.support.layouts import with_objective
from tests.support.scenarios import FAIR
from uav_env.inputs.loading import load

CASES = Path(__file__).parents[1] / "tests/cases/fair"


def env_rates() -> None:
    sources = {name: load(name) for name in ("random", "random-fair", "random-collect")}
    sources["proportional-fair"] = load("random-fair").replace(kind="proportional-fair")
    sources["water-filling"] = load("random").replace(power="water-filling")
    many = [gym.make_vec("UavOfdma-v0", ENVS, scenario=each) for each in sources.values()]
    seconds = best_seconds(*map(vector_stepper, many))
    for name, each in list(zip(sources, seconds, strict=True))[1:]:
        print(f"vector env, {name}: {seconds[0] / each:.2f}x its rate on random")


def water_filling() -> None:
    layouts = [uav_env.load_scenario("random", 1000, n) for n in range(31)]
    fixed, filled = (
        [planners.plan(each.replace(power=power), "global") for each in layouts][1:]
        for power in ("fixed", "water-filling")
    )
    gains = [b.flight.score / a.flight.score - 1 for a, b in zip(fixed, filled, strict=True)]
    ratio = sum(each.seconds for each in filled) / sum(each.seconds for each in fixed)
    print(
        f"water-filling on {len(gains)} random layouts: gains {np.mean(gains):.1%} "
        f"({min(gains):.1%} to {max(gains):.1%}), widest gap {max(r.gap for r in filled):.2%}, "
        f"{ratio:.1f}x global's time"
    )
    for power in ("fixed", "water-filling"):
        weak = uav_env.load_scenario("paper-multi").replace(power=power, power_dbm=0)
        least = re.findall(r"[\d.]+ dBm", planners.plan(weak, "global").message)
        print(f"paper-multi with {power} power needs", *least)


def first_answer(scenario: uav_env.Scenario) -> tuple[float, float]:
    """The seconds to the first flight and a bound within 20% of it, and their gap."""
    for _ in range(2):  # The first run loads the kernels.
        began = time.perf_counter()
        search = planners.plan(scenario, "global", gap=0.2)
    return time.perf_counter() - began, search.gap


def more_users() -> None:
    for kind in FAIR:
        base, _, crowd = tenfold(uav_env.load_scenario("random-fair", 1000)).values()
        crowd = crowd.replace(min_rate=0)
        (few, _), _ = in_fresh_process(first_answer, with_objective(base, kind, 0))
        (many, gap), megabytes = in_fresh_process(first_answer, with_objective(crowd, kind, 0))
        print(f"{kind}, 10x users: {many / few:.1f}x the time, gap {gap:.1%}, {megabytes:.0f} MB")


def gaps() -> None:
    for name, known in json.loads((CASES / "expected.json").read_text()).items():
        result = planners.plan(CASES / f"{name}.toml", "global", time_limit=30)
        share = result.flight.score / known["best_known"]
        print(f"{name} in 30 s: {share:.4f} of the best known, gap {result.gap:.2%}")


if __name__ == "__main__":
    env_rates()
    water_filling()
    more_users()
    gaps()
