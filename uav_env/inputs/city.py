"""Warnings about a city that a scenario file describes."""

import math
from collections.abc import Iterator

import numpy as np

from uav_env.channel.gain_map import gain_db_at
from uav_env.channel.line_of_sight import indoors
from uav_env.problem.scenario import Scenario


def city_doubts(scenario: Scenario) -> Iterator[str]:
    """What is allowed, but is more often a slip."""
    city, spec = scenario.channel.city, scenario.flight
    if scenario.buildings and not city:
        yield 'its buildings block no links. For that, set model = "buildings" under [channel].'
    if city == "buildings" and not scenario.buildings:
        yield "there are no buildings in reach, so no link is blocked."
    elif city == "buildings":
        inside = indoors(scenario.user_table(), scenario.town.building_index)
        if numbers := [str(k + 1) for k in inside.nonzero()[0]]:
            listed = ", ".join(numbers[:12]) + ", ..." * (len(numbers) > 12)
            yield f"users who are inside a building or on its wall are always blocked: {listed}."
    if (gains := scenario.channel.gain_map) and not any(
        gain_db_at(x, y, k, gains) > -math.inf
        for x, y in np.linspace(spec.start, spec.end, 50)
        for k in range(min(len(scenario.users), 50))
    ):
        yield "the gain map has no signal between start and end. Check its x_m and y_m."
