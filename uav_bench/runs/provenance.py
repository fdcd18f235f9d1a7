"""What is saved with a run so that it can be repeated."""

import platform
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import uav_env
from uav_bench.runs.results import FORMAT
from uav_env import InputError
from uav_env.basics.files import read_versioned, write_json

MANIFEST = "run.json"
_REQUIRED = ("gymnasium", "numpy", "numba", "scipy", "cvxpy", "ecos", "clarabel")
_PACKAGES = (*_REQUIRED, "torch", "stable-baselines3")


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
