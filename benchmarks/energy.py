"""The battery and the energy efficiency: gaps, soundness, the shield and speed.

python -m benchmarks.energy [PART ...]
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

import gymnasium as gym
import joblib
import numpy as np

import planners
import uav_env
from benchmarks.env_speed import ENVS, vector_stepper
from benchmarks.measure import best_seconds, in_fresh_process
from tests.support.cases import case
from tests.support.energy_layouts import ENERGY_CASES, hostile_layout, like_the_cases
from tests.support.energy_proofs import brute_force_faults, planted_margins, verdict
from tests.support.pilots import stress
from uav_env.basics.jit.dispatch import compiled_only


def _planned(scenario: uav_env.Scenario) -> planners.PlanResult:
    with compiled_only():
        planners.plan(like_the_cases(2), "global", gap=0.1)  # This loads the kernels.
        return planners.plan(scenario, "global")


def gaps() -> None:
    """`global` on the stored cases, and on 40 new layouts of their four kinds."""
    for name, expected in ENERGY_CASES.items():
        result = _planned(uav_env.load_scenario(case(f"energy/{name}")))
        share = result.flight.score / expected["best_known"]
        print(
            f"{name}: {share:.4f} of the best known, gap {result.gap:.2%}, {result.seconds:.1f} s"
        )
    results = [planners.plan(like_the_cases(seed), "global") for seed in range(100, 140)]
    seconds = [each.seconds for each in results]
    print(
        f"40 layouts: widest gap {max(each.gap for each in results):.2%}, median "
        f"{np.median(seconds):.1f} s, longest {max(seconds):.1f} s, "
        f"{sum(s <= 2 for s in seconds)} within 2 s"
    )


def _summary(scenario: uav_env.Scenario) -> tuple[float, float]:
    result = _planned(scenario)
    return result.seconds, result.gap


def growth() -> None:
    """Ten times the slots, as shorter slots and as a longer flight."""
    for name in ENERGY_CASES:
        base = uav_env.load_scenario(case(f"energy/{name}"))
        # A longer flight gets as much energy above the least as the short one has.
        battery_wh = base.vehicle.battery_wh
        battery_wh = battery_wh and battery_wh + 9 * base.flight.slots * base.energy.least_j / 3600
        (base_s, _), _ = in_fresh_process(_summary, base)
        for label, scenario in (
            ("slots 10 times shorter", base.replace(slot_s=0.2)),
            ("10 times the duration", base.replace(duration_s=1200, battery_wh=battery_wh)),
        ):
            (seconds, gap), peak_mb = in_fresh_process(_summary, scenario)
            print(
                f"{name}, {label}: {seconds / base_s:.1f}x, gap {gap:.2%}, {peak_mb:.0f} MB",
                flush=True,
            )


def env() -> None:
    """The vector env's rate on `random-energy`, over its rate on `random`."""
    many = [
        gym.make_vec("UavOfdma-v0", ENVS, scenario=name) for name in ("random", "random-energy")
    ]
    plain_s, charged_s = best_seconds(*map(vector_stepper, many), rounds=15)
    print(f"random-energy: {plain_s / charged_s:.2f}x the rate on random")


def shield() -> None:
    """10,000 hostile episodes among circles, polygons and fences."""
    print(dict(stress(10_000, hostile_layout)))


def _planted(seed: int) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        return [margins.min() for _, margins in planted_margins(seed, Path(folder))]


def soundness() -> None:
    """Planted flights, and tiny layouts against brute force."""
    parallel = joblib.Parallel(2)
    margins = np.concatenate(parallel(map(joblib.delayed(_planted), range(100, 500))))
    print(f"{len(margins)} planted flights: {np.count_nonzero(margins < 0)} lost", flush=True)
    found = parallel(map(joblib.delayed(brute_force_faults), range(100, 300)))
    print(f"200 tiny layouts: {dict(Counter(status for status, _ in found))}")
    print("faults:", {seed: faults for seed, (_, faults) in enumerate(found, 100) if faults})


def mixtures() -> None:
    """Five planners on mixtures of obstacles, channels, movement, objectives and power."""
    found = joblib.Parallel(2)(map(joblib.delayed(verdict), range(100, 180)))
    print(f"80 mixtures: {dict(Counter(each.status for each in found))}")
    for label, is_separable in (("sum rate and efficiency", True), ("other objectives", False)):
        some = [
            each
            for each in found
            if each.is_separable == is_separable and each.status == "feasible"
        ]
        widths = [each.gap for each in some]
        print(
            f"{label}: {len(some)} flown, least share {min(each.share for each in some):.3f}, "
            f"mean gap {np.mean(widths):.1%}, widest {max(widths):.1%}"
        )
    for each in found:
        if each.faults or (each.is_separable and each.gap > 0.02):
            print(each)


PARTS = {part.__name__: part for part in (gaps, growth, env, shield, soundness, mixtures)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
