"""global against dc, how it grows with the problem, and how it ends at its caps."""

import sys

import numpy as np

import planners
import uav_env
from benchmarks.against_release import HARD
from benchmarks.measure import in_fresh_process, tenfold


def against_dc(count: int = 100) -> None:
    for planner in ("dc", "global"):
        planners.plan("paper-multi", planner)
    scenarios = [uav_env.load_scenario("random", 0, episode) for episode in range(count)]
    pairs = [(planners.plan(each, "dc"), planners.plan(each, "global")) for each in scenarios]
    dc, best = (sum(pair[i].seconds for pair in pairs) for i in (0, 1))
    shares = [a.flight.score / b.flight.score if a.flight else 0.0 for a, b in pairs]
    print(f"{count} random: dc {dc:.1f} s, global {best:.1f} s, {best / dc:.2f}x")
    print(f"widest gap {max(b.gap for _, b in pairs):.2%}")
    print(f"dc over global: mean {np.mean(shares):.4f}, highest {max(shares):.5f}")


def _timed(scenario: uav_env.Scenario, options: dict[str, float]) -> tuple[float, float]:
    planners.plan("paper-multi", "global")
    result = planners.plan(scenario, "global", **options)
    assert result.status == "feasible"
    return result.seconds, result.gap


def _report(scenarios: dict[str, uav_env.Scenario], **options: float) -> None:
    first = None
    for name, scenario in scenarios.items():
        (seconds, gap), peak = in_fresh_process(_timed, scenario, options)
        first = first or seconds
        print(
            f"{name}: {seconds:.2f} s, {seconds / first:.1f}x, gap {gap:.3%}, {peak:.0f} MB",
            flush=True,
        )


def scaling() -> None:
    for name in ("paper-multi", "random"):
        _report(tenfold(uav_env.load_scenario(name)))


def extremes() -> None:
    base = uav_env.load_scenario("paper-multi")
    far = [uav_env.User(position=100 * np.array(user.position), min_rate=0) for user in base.users]
    _report(
        {
            "500 short slots": base.replace(slot_s=0.1),
            "5,000 short slots": base.replace(slot_s=0.01),
            "a 100 km map": base.replace(users=far, duration_s=5000),
        }
    )


def hard() -> None:
    for name in ("slalom", "thin-walls"):
        _report({name: uav_env.load_scenario(HARD / f"{name}.toml")})


def a_minute() -> None:
    names = ("paper-single", "paper-multi", "random")
    _report({name: uav_env.load_scenario(name) for name in names}, gap=1e-6, time_limit=60)


if __name__ == "__main__":
    parts = (against_dc, scaling, extremes, hard, a_minute)
    for part in parts:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
