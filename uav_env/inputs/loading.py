"""From a preset's name or a TOML file to a scenario."""

import os
import tomllib
from pathlib import Path
from typing import Any

from uav_env.airspace.shapes import REPAIRED
from uav_env.basics.errors import InputError, log, suggest, toml_line
from uav_env.basics.files import read_text
from uav_env.basics.memory import collector_paused
from uav_env.channel.line_of_sight import indoors
from uav_env.inputs.account import account_of
from uav_env.inputs.file_report import begin, listed
from uav_env.inputs.gain_doubts import check_gains
from uav_env.inputs.gain_files import map_file
from uav_env.inputs.sites import with_files
from uav_env.problem.family import Family, WideFamily
from uav_env.problem.presets import PRESETS
from uav_env.problem.scenario import Scenario
from uav_env.problem.suites import SUITES, suite_member
from uav_env.problem.unused_keys import STORED

MAX_FILE_MB = 4
_DUMPED = {"name", "flight", "radio", "mobility", "channel", "allow_outages", "objective"}
Source = str | os.PathLike[str] | Scenario | Family | dict[str, Any]


def load_scenario(source: Source, seed: int = 0, episode: int = 0) -> Scenario:
    """Make a `Scenario` from a preset or a file.

    Args:
        source: A preset's name, a suite's member such as "suite-v1/0", the path of a TOML file, a
            `Scenario` or a `Family`, or the dict that its `model_dump` gives.
        seed: Chooses the sequence of episodes, for a family or for random movement or fading. The
            default is 0.
        episode: The place in that sequence, counted from 0. The default is 0.

    Returns:
        The scenario, with everything that is random drawn.

    Raises:
        InputError: If the source is unknown, can't be read or is invalid.

    Example:
        >>> import uav_env
        >>> len(uav_env.load_scenario("paper-multi").users)
        5
        >>> uav_env.load_scenario("random", seed=3, episode=1).name
        'random-3-1'
    """
    loaded = load(source)
    return loaded.draw(seed, episode) if isinstance(loaded, Family) else loaded.drawn(seed, episode)


def load(source: Source) -> Scenario | Family:
    """As `load_scenario`, but a family stays a family."""
    if isinstance(source, Scenario | Family):
        return source
    if isinstance(source, dict):
        # A dataset or an env's spec holds a whole dump, and a dict that was typed is seldom whole.
        origin = STORED if source.keys() >= _DUMPED else None
        return from_data(source, "The scenario", origin)
    if not isinstance(source, str | os.PathLike):
        kind = type(source).__name__
        raise InputError(f"A scenario is a preset's name, a path or a Scenario, not {kind}.")
    path = Path(source)
    if isinstance(source, str):
        if source.lower() in PRESETS:
            return PRESETS[source.lower()]
        name = source.lower().partition("/")[0]
        if name in SUITES and not os.path.isfile(source):
            return suite_member(name, source[len(name) + 1 :])
        if not os.path.exists(source) and not path.suffix:
            hint = suggest(source, [*PRESETS, *SUITES])
            raise InputError(f"{source!r} is no preset and no file. {hint}")
    return _read(path)


@collector_paused()
def _read(path: Path) -> Scenario | Family:
    text = read_text(path, MAX_FILE_MB)
    try:
        data = tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}.") from None
    except RecursionError:
        raise InputError(f"{path}: its brackets are nested too deeply.") from None
    keys = {key.lower() for key in data}
    if "name" not in keys:
        data["name"] = path.stem[:200]
    if "random" in keys and keys & {"users", "zones"}:
        raise InputError(f"{path}: [random] draws the users and zones. Remove it, or them.")
    if "random" in keys and "buildings" in keys:
        raise InputError(f"{path}: [random] takes no [[buildings]]. random.city draws them.")
    loaded = from_data(with_files(data, path), path, origin=None)
    if isinstance(loaded, Scenario):
        warn_of_doubts(loaded, path)
    for number, zone in enumerate(getattr(loaded, "zones", ()), 1):
        if zone.crosses_itself and not zone.source:
            log.warning("warning: %s: zone %s %s", path, zone.label(number), REPAIRED)
    return loaded


def warn_of_doubts(scenario: Scenario, source: object) -> None:
    """What is allowed, but is more often a slip."""
    if file := scenario.channel.file:
        account = account_of("gains", Path(file), scenario)
        check_gains(scenario, map_file(scenario.channel), account)
    begin("scenario", source)
    city = scenario.channel.city
    doubt = ""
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


def from_data(data: object, source: object, origin: str | None = STORED) -> Scenario | Family:
    """The inverse of `model_dump`. With an `origin` of None, the data is checked as new input."""
    tables = {key.lower(): value for key, value in data.items()} if isinstance(data, dict) else {}
    if "random" not in tables:
        return Scenario.parse(data, source, origin)
    is_wide = isinstance(tables["random"], dict) and "kind" in map(str.lower, tables["random"])
    return (WideFamily if is_wide else Family).parse(data, source, origin)
