"""Writing a Minari dataset whole or not at all.

HDF5 crashes its process when a write fails. So a process of its own, which runs this file, writes
the dataset to a hidden folder, and that is moved into place when it is complete.
"""

import itertools
import os
import pickle
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

import gymnasium as gym

Env = gym.Env[Any, Any]


def store(name: str, env: Env, evaluation: Env, facts: dict, episodes: Iterable[Any]) -> None:
    """`episodes` are pairs of Minari's buffer and its metadata, which names the `method`."""
    from minari.storage import get_dataset_path

    from uav_env.basics.files import not_written

    root = get_dataset_path()
    spaces = env.observation_space, env.action_space
    head = name, env.spec, spaces, evaluation.spec, facts
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=root.absolute()) as hidden:
        writer = subprocess.Popen(
            [sys.executable, "-P", __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"MINARI_DATASETS_PATH": hidden},
        )
        try:
            with suppress(BrokenPipeError):
                for item in itertools.chain([head], episodes, [None]):
                    pickle.dump(item, writer.stdin)  # type: ignore[arg-type]
        finally:
            cause = writer.communicate()[0].decode(errors="replace").strip()
        if writer.returncode:
            raise not_written(root / name, cause or "HDF5 crashed, perhaps as the disk is full")
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        for file in Path(hidden).rglob("namespace_metadata.json"):
            target = root / file.relative_to(hidden)
            if not target.exists():
                file.rename(target)
        Path(hidden, name).rename(root / name)


def _write() -> None:
    import minari

    # The env itself is not needed, and might need the user's plug-ins.
    env: Env = gym.Env()
    name, env.spec, spaces, evaluation, facts = pickle.load(sys.stdin.buffer)
    env.observation_space, env.action_space = spaces
    notes = []

    def buffers() -> Iterator[Any]:
        while episode := pickle.load(sys.stdin.buffer):
            notes.append(episode[1])
            yield episode[0]

    dataset = minari.create_dataset_from_buffers(
        name, buffers(), env, eval_env=evaluation, data_format="hdf5"
    )
    methods = dict.fromkeys(note["method"] for note in notes)
    dataset.storage.update_metadata({"algorithm_name": ", ".join(methods)} | facts)
    dataset.storage.update_episode_metadata(notes)


def _fail(error: BaseException | None) -> NoReturn:
    # HDF5 quotes the system's number of the error in the middle of a long message.
    number = re.search(r"(?i)errno(?: =)? (\d+)", str(error))
    print(os.strerror(int(number[1])) if number else error, flush=True)
    os._exit(1)


if __name__ == "__main__":
    # h5py meets most of its errors in destructors, which can't raise them.
    sys.unraisablehook = lambda unraisable: _fail(unraisable.exc_value)
    sys.excepthook = lambda kind, error, trace: _fail(error)
    _write()
