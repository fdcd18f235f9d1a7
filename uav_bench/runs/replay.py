"""Saved results, read back."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from uav_bench.runs.gain_maps import relocated
from uav_bench.runs.results import FORMAT, Case, Comparison, Reference, Row, finite, restore
from uav_env import Channel, InputError, Scenario, load_scenario
from uav_env.basics.fields import printable
from uav_env.basics.files import read_versioned
from uav_env.mobility.models import Track
from uav_env.problem.presets import PRESETS
from uav_env.problem.unused_keys import STORED

MAX_FILE_MB = 512


class _StaleMapError(InputError):
    """The results are whole, but their gain map is missing or has changed."""


def read_results(path: Path) -> list[Comparison]:
    """`path` is a file that `--json` or `--out` wrote, or the folder of `--out`."""
    path = path / "results.json" if path.is_dir() else path
    data = read_versioned(path, "a results file", FORMAT, MAX_FILE_MB)
    try:
        found: dict[str, str] = {}
        for saved in data.get("cases", ()):
            scenario = saved["scenario"]
            scenario["channel"] = relocated(scenario.get("channel", {}), path, found)
            _check_gain_map(scenario["channel"], path)
        by_case = defaultdict(list)
        for row in data["results"]:
            by_case[row["case"] if "cases" in data else row["scenario"]].append(row)
        if not by_case:
            raise ValueError("it holds no results")
        return [_comparison(data, key, rows) for key, rows in by_case.items()]
    except _StaleMapError:
        raise
    except KeyError as error:
        raise InputError(f"{path}: damaged: {error} is missing.") from None
    except (AttributeError, TypeError, ValueError, IndexError, OverflowError) as error:
        raise InputError(f"{path}: damaged: {str(error).rstrip('.')}.") from None


def _check_gain_map(channel: Row, path: Path) -> None:
    try:
        _ = channel.get("file") and Channel.parse(channel, "channel").gain_map
    except InputError as error:
        raise _StaleMapError(
            f"{path} needs its gain map, which may be put beside it. {error}"
        ) from None


def _comparison(data: Row, key: Any, rows: list[Row]) -> Comparison:
    reference = None
    if "cases" in data:
        saved = data["cases"][key]
        scenario = Scenario.parse(_with_users_on_tracks(saved["scenario"]), f"case {key}", STORED)
        if saved["reference"] is not None:
            reference = Reference(*map(finite, saved["reference"]))
            if reference.best < 0 or reference.upper_bound <= 0:
                raise ValueError(f"the reference of case {key} is not positive")
    elif isinstance(PRESETS.get(key), Scenario):
        scenario = load_scenario(key)
    else:
        raise KeyError("cases")
    results = {printable(str(row["method"])): restore(scenario, row) for row in rows}
    for result in results.values():
        printable(result.message + (result.solver or "") + (result.agent or ""))
    group = printable(str(rows[0].get("group", ""))) or scenario.name
    case = Case(scenario, group, dict(rows[0].get("sweep", {})), reference)
    return Comparison(case, results).checked()


def _with_users_on_tracks(scenario: Row) -> Row:
    """Saved results may place a user away from its track's start. The track was what counted."""
    tracks = [Track.parse(each, "track") for each in scenario.get("mobility", {}).get("tracks", ())]
    starts = {track.user: {"position": track.at(np.zeros(1))[0].tolist()} for track in tracks}
    users = [user | starts.get(user.get("name"), {}) for user in scenario["users"]]
    return scenario | {"users": users}
