"""A run's gain maps, which are too large for its results file, and so are kept beside it."""

import shutil
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath

from uav_bench.runs.results import Row
from uav_env import Channel
from uav_env.basics.errors import log_once
from uav_env.basics.files import atomic_path, digest_of

_FOLDER = "gain-maps"


def keep_copy(channel: Channel, folder: Path) -> None:
    """Copy the channel's gain map, if it has one, into a run's folder."""
    copy = folder / _FOLDER / f"{channel.sha256}.npz"
    if channel.file and not copy.exists():
        copy.parent.mkdir(exist_ok=True)
        with atomic_path(copy) as temporary:
            shutil.copyfile(channel.file, temporary)


def relocated(channel: Row, results: Path, found: dict[str, str]) -> Row:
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
    yield folder / _FOLDER / f"{digest}.npz"
    parts = PureWindowsPath(stored).parts[1:]  # This splits at either kind of slash.
    for base in dict.fromkeys([folder, *folder.parents, Path.cwd()]):
        yield from (base.joinpath(*parts[at:]) for at in reversed(range(len(parts))))
