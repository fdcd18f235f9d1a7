"""What is saved with a run so that it can be repeated, and saved results read back."""

import hashlib
import os
import platform
import shutil
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import numpy as np

import uav_env
from uav_bench.runs.naming import RunName
from uav_bench.runs.results import FORMAT, Case, Comparison, Reference, Row, finite, restore
from uav_env import Channel, InputError, Scenario
from uav_env.basics.errors import log_once
from uav_env.basics.fields import printable
from uav_env.basics.files import atomic_path, check_writable, digest_of, read_versioned, write_json
from uav_env.mobility.models import Track
from uav_env.problem.suites import FOLDER
from uav_env.problem.unused_keys import STORED

MANIFEST = "run.json"
ROWS = ".rows.jsonl"  # For each scenario, a line with its methods' records.
_FINISHED = ".finished.json"
_REQUIRED = ("gymnasium", "numpy", "numba", "scipy", "ecos", "clarabel")
_PACKAGES = (*_REQUIRED, "torch", "stable-baselines3")
_MAPS_FOLDER = "gain-maps"
MAX_FILE_MB = 512


class Command(NamedTuple):
    line: str  # What started the run.
    arguments: list[str] | None  # The flags that decide its flights. `compare` has none.
    seed: int
    resumes: bool = False
    shards: Sequence[Path] = ()  # The folders that it merges.

    def record(self, folder: Path, is_resumed: bool, shard: Row) -> None:
        """A resumed run keeps the command that began it, and lists those that went on with it."""
        made_by = {"command": self.line, "versions": versions()}
        work: Row = {"arguments": self.arguments, "seed": self.seed}
        record: Row = {"format": FORMAT} | made_by | work
        if is_resumed:
            record = read_record(folder) | (work if self.arguments is not None else {})
            record["resumed"] = [*record.get("resumed", []), made_by]
            record.pop("shard", None)
            check_writable(folder / MANIFEST)
        write_json(folder / MANIFEST, record | shard)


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


def mark_finished(folder: Path, identity: str, modules: dict[str, str]) -> None:
    """Note the state of a finished run, and the digests of the user's `modules` that it used."""
    write_json(folder / _FINISHED, _state(folder, identity, modules))


def is_marked_finished(folder: Path, identity: str) -> bool:
    """Whether the marked run's folder, the user's modules and this package are unchanged."""
    with suppress(InputError, KeyError, TypeError):
        marked = read_versioned(folder / _FINISHED, "a finished run's mark", FORMAT, 64)
        modules = {file: digest_of(file) for file in marked["modules"]}
        return marked == _state(folder, identity, modules)
    return False


def _state(folder: Path, identity: str, modules: Mapping[str, str | None]) -> Row:
    packages = Path(uav_env.__file__).parent, Path(__file__).parents[1]
    files = [each for each in folder.glob("*.*") if each.name not in (MANIFEST, _FINISHED)]
    files += folder.glob("flights/*")
    files += [each for package in packages for each in package.rglob("*.py")]
    files += FOLDER.glob("*.json")
    states = sorted((each.name, each.stat().st_ctime_ns, each.stat().st_size) for each in files)
    fingerprint = hashlib.sha256(repr(states).encode()).hexdigest()
    return {"format": FORMAT, "identity": identity, "files": fingerprint, "modules": modules}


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


def _gain_map_file(stored: str, digest: str, results: Path) -> str:
    """The file that holds the gain map which the run of `results` read as `stored`."""
    folder = results.absolute().parent
    places = [Path(stored), folder / _MAPS_FOLDER / f"{digest}.npz"]
    # Results with no copy may have moved with their map, so the end of its old path is tried.
    parts = PureWindowsPath(stored).parts[1:]  # This splits at either kind of slash.
    for base in (folder, *folder.parents, Path.cwd()):
        places += [base.joinpath(*parts[at:]) for at in reversed(range(len(parts)))]
    found = next((each for each in places if digest_of(each) == digest), None)
    is_there = os.path.isfile(stored)
    if found is None:
        cause = "this gain map has changed since the run" if is_there else "no such file"
        raise FileNotFoundError(f"{stored}: {cause}. Put the run's gain map beside {results}.")
    if is_there and found != places[0]:
        log_once(f"warning: {stored} has changed since the run, which used {found}.")
    return str(found)


def read_results(path: Path) -> list[Comparison]:
    """`path` is a file that `--json` or `--out` wrote, or the folder of `--out`."""
    path = path / "results.json" if path.is_dir() else path
    data = read_versioned(path, "a results file", FORMAT, MAX_FILE_MB)
    gain_map_file = cache(_gain_map_file)  # A sweep's cases share one, which may be large.
    try:
        for saved in data["cases"]:
            channel = saved["scenario"].get("channel", {})
            if channel.get("file"):
                channel["file"] = gain_map_file(channel["file"], channel["sha256"], path)
        by_case = defaultdict(list)
        for row in data["results"]:
            by_case[row["case"]].append(row)
        if not by_case:
            raise ValueError("it holds no results")
        return [_comparison(data["cases"][n], f"case {n}", rows) for n, rows in by_case.items()]
    except KeyError as error:
        raise InputError(f"{path}: damaged: {error} is missing.") from None
    except (AttributeError, TypeError, ValueError, IndexError, OverflowError) as error:
        raise InputError(f"{path}: damaged: {str(error).rstrip('.')}.") from None


def _comparison(saved: Row, name: str, rows: list[Row]) -> Comparison:
    scenario = Scenario.parse(_with_users_on_tracks(saved["scenario"]), name, STORED)
    reference = None if saved["reference"] is None else Reference(*map(finite, saved["reference"]))
    if reference and (reference.best < 0 or reference.upper_bound < reference.best):
        raise ValueError(f"the reference of {name} is not positive, or is above its bound")
    results = {_name_in(row): restore(scenario, row) for row in rows}
    for result in results.values():
        printable(result.message + (result.solver or "") + (result.agent or ""))
    group = printable(str(rows[0].get("group", ""))) or scenario.name
    test_set = printable(str(rows[0].get("test_set", "")))
    case = Case(scenario, group, dict(rows[0].get("sweep", {})), reference, test_set)
    return Comparison(case, results).checked()


def _name_in(row: Row) -> str:
    method = printable(str(row["method"]))
    return RunName.of(method, int(row["run"])) if "run" in row else method


def _with_users_on_tracks(scenario: Row) -> Row:
    """Saved results may place a user away from its track's start. The track was what counted."""
    tracks = [Track.parse(each, "track") for each in scenario.get("mobility", {}).get("tracks", ())]
    starts = {track.user: {"position": track.at(np.zeros(1))[0].tolist()} for track in tracks}
    users = [user | starts.get(user.get("name"), {}) for user in scenario["users"]]
    return scenario | {"users": users}
