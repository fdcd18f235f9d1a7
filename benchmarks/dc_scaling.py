"""How dc's time per iteration and its memory grow, and how long the main command takes."""

import subprocess
import sys

import planners
import uav_env
from benchmarks.measure import best_seconds, in_fresh_process, tenfold


def _seconds_per_iteration(scenario: uav_env.Scenario) -> float:
    results = [planners.plan(scenario, "dc") for _ in range(3)]
    assert all(result.status == "feasible" for result in results)
    return min(result.seconds / (len(result.history) - 1) for result in results)


def main() -> None:
    base = uav_env.load_scenario("paper-multi")
    first = None
    for name, scenario in (tenfold(base) | {"10x shorter slots": base.replace(slot_s=0.1)}).items():
        seconds, peak = in_fresh_process(_seconds_per_iteration, scenario)
        first = first or seconds
        print(f"{name}: {1e3 * seconds:.0f} ms an iteration, {seconds / first:.1f}x, {peak:.0f} MB")
    command = [sys.executable, "evaluate.py", "--planner", "dc"]
    (seconds,) = best_seconds(lambda: subprocess.run(command, check=True, capture_output=True))
    print(f"python evaluate.py --planner dc: {seconds:.1f} s")


if __name__ == "__main__":
    main()
