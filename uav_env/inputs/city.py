"""Doubts about a city that a scenario describes."""

from pathlib import Path

from uav_env.basics.errors import log, toml_line
from uav_env.channel.line_of_sight import indoors
from uav_env.inputs.account import account_of
from uav_env.inputs.file_report import begin, listed
from uav_env.inputs.gain_doubts import check_gains
from uav_env.inputs.gain_files import map_file
from uav_env.problem.scenario import Scenario


def warn_of_doubts(scenario: Scenario, source: object) -> None:
    """What is allowed, but is more often a slip."""
    if file := scenario.channel.file:
        account = account_of("gains", Path(file), scenario)
        check_gains(scenario, map_file(scenario.channel), account)
    begin("scenario", source)
    city, doubt = scenario.channel.city, ""
    if scenario.buildings and not city:
        line = toml_line("channel", "model", "buildings")
        doubt = f"its buildings block no links. Change that {line}"
    elif city == "buildings" and not scenario.buildings:
        doubt = "there are no buildings in reach, so no link is blocked."
    elif city == "buildings":
        inside = indoors(scenario.user_table(), scenario.town.building_index)
        if numbers := listed(str(k + 1) for k in inside.nonzero()[0]):
            doubt = f"users who are inside a building or on its wall are always blocked: {numbers}."
    if doubt:
        log.warning("warning: %s: %s", source, doubt)
