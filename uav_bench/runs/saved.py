"""What is saved with a run so that it can be repeated, and saved results read back."""

import platform
import shutil
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from importlib import metadata
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import numpy as np

import uav_env
from uav_bench.runs.results import FORMAT, Case, Comparison, Reference, Row, finite, restore
from uav_env import Channel, InputError, Scenario, load_scenario
from uav_env.basics.errors import log_once
from uav_env.basics.fields import printable
from uav_env.basics.files import atomic_path, digest_of, read_versioned, write_json
from uav_env.mobility.models import Track
from uav_env.problem.presets import PRESETS
from uav_env.problem.unused_keys import STORED

MANIFEST = "run.json"
_REQUIRED = ("gymnasium", "numpy", "numba", "scipy", "cvxpy", "ecos", "clarabel")
_PACKAGES = (*_REQUIRED, "torch", "stable-baselines3")
_MAPS_FOLDER = "gain-maps"
MAX_FILE_MB = 512


class Command(NamedTuple):
    """What started a run."""

    line: str
    arguments: list[str] | None  # The flags that decide its flights. `compare` has none.
    seed: int


def read_record(folder: Path) -> dict[str, Any]:
    """The record of the evaluation in `folder`. Any other folder is refused."""
    record = read_versioned(folder / MANIFEST, "a run's record", FORMAT, 256)
    if "algo" in record:
        raise InputError(f"{folder}: this is a training's folder, which only train.py resumes.")
    words = record.get("arguments", 0)
    is_listed = isinstance(words, list) and all(isinstance(word, str) for word in words)
    if not (words is None or is_listed) or not isinstance(record.get("resumed", []), list):
        raise InputError(f"{folder / MANIFEST}: not the record of an evaluation.")
    return record


def write_record(folder: Path, command: Command, earlier: dict[str, Any] | None) -> None:
    """A resumed run keeps the command that began it, and lists those that went on with it."""
    made_by = {"command": command.line, "versions": versions()}
    work = {"arguments": command.arguments, "seed": command.seed}
    if earlier is None:
        record = {"format": FORMAT} | made_by | work
    else:
        record = earlier | {"resumed": [*earlier.get("resumed", []), made_by]}
        if command.arguments is not None:
            record |= work
    write_json(folder / MANIFEST, record)


def versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "uav-ofdma": uav_env.__version__}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def keep_gain_map(channel: Channel, folder: Path) -> None:
    """Copy the channel's gain map, if any, into a run's folder. It is too large for results."""
    copy = folder / _MAPS_FOLDER / f"{channel.sha256}.npz"
    if channel.file and not copy.exists():
        copy.parent.mkdir(exist_ok=True)
        with atomic_path(copy) as temporary:
            shutil.copyfile(channel.file, temporary)


def _relocated(channel: Row, results: Path, found: dict[str, str]) -> Row:
    """A stored `[channel]`, pointed at a file that has its digest. `found` remembers the search."""
    if not (stored := channel.get("file")):
        return channel
    digest = channel.get("sha256", "")
    if digest not in found:
        places = _places(stored, digest, results.absolute().parent)
        found[digest] = next((str(each) for each in places if digest_of(each) == digest), stored)
        if found[digest] != stored and digest_of(stored):
            log_once(f"warning: {stored} has changed since the run, which used {found[digest]}.")
    return channel | {"file": found[digest]}


def _places(stored: str, digest: str, folder: Path) -> Iterator[Path]:
    """Results with no copy may have moved with their map, so the end of its old path is tried."""
    yield Path(stored)
    yield folder / _MAPS_FOLDER / f"{digest}.npz"
    parts = PureWindowsPath(stored).parts[1:]  # This splits at either kind of slash.
    for base in dict.fromkeys([folder, *folder.parents, Path.cwd()]):
        yield from (base.joinpath(*parts[at:]) for at in reversed(range(len(parts))))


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
            scenario["channel"] = _relocated(scenario.get("channel", {}), path, found)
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
