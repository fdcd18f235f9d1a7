"""Frozen sets of scenarios, stored as data with their best known scores and proved bounds."""

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

from uav_env.basics.errors import InputError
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
    return tuple(
        Member(**row | {"scenario": Scenario.parse(row["scenario"], name)}) for row in rows
    )


def suite_member(name: str, number: str) -> Scenario:
    members = suite(name)
    if not (number.isdecimal() and len(number) < 9 and int(number) < len(members)):
        raise InputError(
            f"{name} holds many scenarios. Name one, from {name}/0 to {name}/{len(members) - 1}."
        )
    return members[int(number)].scenario
