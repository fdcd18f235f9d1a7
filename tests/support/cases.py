"""The stored reference cases, and the plans that several tests share."""

import json
from functools import cache
from pathlib import Path

import numpy as np

import planners
from tests.support.marks import mostly_slow

ROOT = Path(__file__).parents[2]
CASES = ROOT / "tests" / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
FEASIBLE = [name for name, values in EXPECTED.items() if values["feasible"]]
INFEASIBLE = [name for name in EXPECTED if name not in FEASIBLE]
RANDOM = [name for name in FEASIBLE if name.startswith("random")]
FEASIBLE_SWEEP = [*(name for name in FEASIBLE if name not in RANDOM), *mostly_slow(RANDOM)]


def case(name):
    return str(CASES / f"{name}.toml")


@cache
def planned(name, planner):
    return planners.plan(case(name), planner)


def legs(path):
    return np.linalg.norm(np.diff(path, axis=0), axis=1)
