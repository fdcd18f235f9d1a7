"""Frozen sets of scenarios, stored as data with their proved bounds and best known flights.

`NAME.json` holds the scenarios and the bounds, and never changes. `NAME.flights.json` holds the
flights and their scores, and changes with each record.
"""

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Floats
from uav_env.problem.scenario import Scenario

_PROBLEMS = ("fair", "city", "energy", "fleet", "dynamic")
SUITES = ("suite-v1", *(f"suite-{problem}-v1" for problem in _PROBLEMS))
FOLDER = Path(__file__).parent


class Member(NamedTuple):
    scenario: Scenario
    best: float
    upper_bound: float
    trajectory: Floats  # Of the flight that scores `best`.


def is_suite(source: object) -> bool:
    return isinstance(source, str) and source.lower() in SUITES


@cache
def suite(name: str) -> tuple[Member, ...]:
    rows = json.loads((FOLDER / f"{name}.json").read_bytes())["scenarios"]
    flights = json.loads((FOLDER / f"{name}.flights.json").read_bytes())["flights"]
    members = []
    for row, flight in zip(rows, flights, strict=True):
        scenario = Scenario.parse(row["scenario"], name)
        path = np.array(flight["trajectory"])
        members.append(Member(scenario, flight["score"], row["upper_bound"], path))
    return tuple(members)


def member_for(scenario: Scenario) -> Member | None:
    """The suite's member that this scenario is, if it is one and is unchanged."""
    name = scenario.name.partition("/")[0]
    members = suite(name) if name in SUITES else ()
    named = (each for each in members if each.scenario.name == scenario.name)
    return next((each for each in named if each.scenario == scenario), None)
