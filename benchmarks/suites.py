"""The frozen suites: check their stored flights and bounds, or take in a record.

    python -m benchmarks.suites [--quick]
    python -m benchmarks.suites --add results.json

A record is scored again here, so nothing in the results is trusted but its path.
"""

import json
import sys
from pathlib import Path

import numpy as np

from benchmarks.parts import Rows, run_parts
from uav_bench.runs.saved import read_results
from uav_env import Flight, score
from uav_env.basics.files import write_text
from uav_env.problem.suites import FOLDER, SUITES, member_for, suite


def stored(is_quick: bool) -> Rows:
    """Each stored flight is scored again, and held against its claim and its bound."""
    for name in SUITES[: 1 if is_quick else None]:
        members = suite(name)
        scores = np.array([score(each.scenario, each.trajectory).score for each in members])
        gaps = 1 - scores / [each.upper_bound for each in members]
        if not np.allclose(scores, [each.best for each in members], 1e-9, 0) or gaps.min() < 0:
            sys.exit(f"{name}: a stored flight doesn't score what it claims, or beats its bound.")
        yield {
            "Suite": f"`{name}`",
            "Scenarios": len(members),
            "Mean best score": f"{scores.mean():.2f}",
            "Mean gap": f"{gaps.mean():.2%}",
            "Widest gap": f"{gaps.max():.2%}",
        }


def store(name: str, flights: list[Flight]) -> None:
    """Write a suite's flights, one on each line."""
    rows = ({"score": each.score, "trajectory": each.trajectory.tolist()} for each in flights)
    lines = ",\n".join(json.dumps(row, separators=(",", ":")) for row in rows)
    write_text(FOLDER / f"{name}.flights.json", f'{{"format": 1, "flights": [\n{lines}\n]}}\n')
    suite.cache_clear()


def add(results: Path) -> None:
    for comparison in read_results(results):
        if not (member := member_for(comparison.scenario)) or not comparison.best_legal:
            continue
        flight = score(member.scenario, comparison.flights[comparison.best_legal].trajectory)
        if flight.score > member.upper_bound:
            sys.exit(f"{member.scenario.name}: this flight beats the bound, which is false.")
        if flight.score > member.best:
            name, _, number = member.scenario.name.partition("/")
            flights = [score(each.scenario, each.trajectory) for each in suite(name)]
            flights[int(number)] = flight
            store(name, flights)
            print(f"{member.scenario.name}: {flight.score:.9g}, from {member.best:.9g}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--add"]:
        add(Path(sys.argv[2]))
    else:
        run_parts(stored)
