"""The one guard of every output: none replaces an input, a run's own file or another output."""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from uav_env.basics.errors import InputError

_ELSEWHERE = "Choose another name."


class FolderKind(NamedTuple):
    """A kind of folder that this package writes. A user may keep other files in it too."""

    name: str
    marks: tuple[str, ...]  # Such a folder has the first of these, and one more.
    patterns: tuple[str, ...]  # These match its other files, where a star also matches slashes.

    def describes(self, folder: Path) -> bool:
        first, *others = (os.path.exists(folder / mark) for mark in self.marks)
        return first and any(others)

    def owns(self, folder: Path, path: Path) -> bool:
        inside = Path(str(folder).casefold())
        path = Path(str(path).casefold())
        if not path.is_relative_to(inside):
            return False
        name = path.relative_to(inside).as_posix()
        return any(fnmatchcase(name, pattern) for pattern in self.marks + self.patterns)


_CHARTS = ("profile", "sweep", "*-user-trajectories", "*-user-throughput")
EVALUATION = FolderKind(
    "run",
    ("run.json", "flights", "results.json"),
    (
        *("flights/*", "gain-maps", "gain-maps/*", "flights.csv", "claims.txt"),
        *("scoreboard.csv", "scoreboard.md", "scoreboard.tex"),
        *(chart + suffix for chart in _CHARTS for suffix in (".png", ".pdf")),
        *("*-user-trajectories.csv", "*-user-throughput.csv"),
    ),
)
_TRAINING = FolderKind(
    "training",
    ("agent.json", "run.json", "best.safetensors"),
    ("*.safetensors", "curve.csv", "curve.png", "tensorboard", "tensorboard/*"),
)
_DATASET = FolderKind("dataset", ("data/metadata.json", "data/main_data.hdf5"), ("data/*",))
NEW_DATASET = _DATASET._replace(patterns=("*",))  # Its folder is moved into place whole.

_read: ContextVar[set[str] | None] = ContextVar("read", default=None)
_add_hook_once = cache(sys.addaudithook)
Folders = Sequence[tuple[Path, FolderKind]]


@contextmanager
def inputs_noted() -> Iterator[None]:
    """Within this, every file that Python opens to read counts as an input.

    Python's audit events tell of these, so the files that a user's own code reads are among them.
    """
    _add_hook_once(_hear)
    token = _read.set(set())
    try:
        yield
    finally:
        _read.reset(token)


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and (read := _read.get()) is not None:
        path, _, flags = arguments
        if not isinstance(path, int) and not flags & (os.O_WRONLY | os.O_RDWR):
            read.add(os.path.abspath(os.fsdecode(path)))


def check_outputs(files: Sequence[Path], named: Iterable[str] = (), folders: Folders = ()) -> None:
    """Raise `InputError` if writing `files` and `folders` would lose more than an earlier output.

    `named` are the files that the scenarios name, which need not have been read by this process.
    """
    named = set(named)
    for file in files:
        _check_inputs(file, named)
    paths = [*files, *(folder for folder, _ in folders)]
    for number, path in enumerate(paths):
        check_owners(path, [each for each in folders if each[0] is not path])
        for other in paths[:number]:
            if _is_same(path, other):
                raise InputError(f"{path}: another output goes to {other} too. {_ELSEWHERE}")
        for file in files:
            if _folded(file) in _folded(path).parents:
                raise InputError(f"{file}: the output {path} needs a folder there. {_ELSEWHERE}")


def _check_inputs(file: Path, named: set[str]) -> None:
    read = _read.get() or set()
    for source in sorted(read | named):
        if _is_same(file, source) and os.path.isfile(source):
            raise InputError(f"{file}: the run reads this file, as {source}. {_ELSEWHERE}")
    # A scenario doesn't keep the folder of its tracks, and its other files may have moved since.
    lost = (name for name in named if not (os.path.isabs(name) and os.path.exists(name)))
    names = set(map(_file_name, lost)) - set(map(_file_name, read))
    if os.path.exists(file) and names & {_file_name(str(file)), _folded(file).name}:
        raise InputError(f"{file}: the scenario reads a file of this name. {_ELSEWHERE}")


def check_owners(path: Path, new_folders: Folders = ()) -> None:
    """Raise `InputError` if `path` is a name that the folder of a run or a dataset keeps."""
    # A link is looked at both where it lies and where it leads.
    for place in (Path(os.path.realpath(path.parent), path.name), Path(os.path.realpath(path))):
        kinds = EVALUATION, _TRAINING, _DATASET
        found = [(up, kind) for up in place.parents for kind in kinds if kind.describes(up)]
        for folder, kind in (*found, *new_folders):
            if kind.owns(Path(os.path.realpath(folder)), place):
                raise InputError(f"{path}: it belongs to the {kind.name} in {folder}. {_ELSEWHERE}")


def _is_same(one: Path, other: Path | str) -> bool:
    with suppress(OSError):
        if os.path.samefile(one, other):
            return True
    # Following links is slow, and the inputs include thousands of modules.
    is_namesake = _file_name(str(one)) == _file_name(str(other))
    return is_namesake and _folded(one) == _folded(Path(other))


def _folded(path: Path) -> Path:
    """Names that differ only in case are one file on some disks, so they are never told apart."""
    return Path(os.path.realpath(path).casefold())


def _file_name(path: str) -> str:
    return path.replace("\\", "/").rpartition("/")[2].casefold()
