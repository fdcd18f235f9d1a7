"""Frozen sets of scenarios, stored as data with their best known scores and proved bounds."""

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

from uav_env.problem.scenario import Scenario

SUITES = ("suite-v1",)


class Member(NamedTuple):
    scenario: Scenario
    kind: str
    best: float
    upper_bound: float


@cache
def suite(name: str) -> tuple[Member, ...]:
    rows = json.loads(Path(__file__).with_name(f"{name}.json").read_bytes())["scenarios"]
    members = (row | {"scenario": Scenario.parse(row["scenario"], name)} for row in rows)
    return tuple(Member(**each) for each in members)
