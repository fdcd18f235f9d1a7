"""Running Python on the packages of this checkout, or on those of any commit."""

import json
import os
import select
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple, Self

ROOT = Path(__file__).parents[1]
_KEPT = ROOT / "__pycache__" / "commits"
# A kernel's file is named by a hash of its code, so all trees can share one cache.
KERNELS = Path(os.environ.get("NUMBA_CACHE_DIR") or _KEPT / "kernels")


class Failed(Exception):
    """A process ended with an error. The message is the end of what it wrote."""


class Timing(NamedTuple):
    """What `worker.py` says of one job."""

    seconds: float = 0.0
    peak_mb: float = 0.0
    flight_s: float = 0.0
    score: float = 0.0
    gap: float | None = None
    refusal: str = ""  # The message, if the input was refused.


def tree_of(commit: str | None) -> Path:
    """A folder with that commit's files, which is kept for later runs. None is this checkout."""
    if commit is None:
        return ROOT
    command = ["git", "rev-parse", "--verify", "--quiet", f"{commit}^{{commit}}"]
    name = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False).stdout
    if not name:
        sys.exit(f"This repository has no commit {commit}.")
    folder = _KEPT / name.strip()
    if not folder.exists():
        _KEPT.mkdir(parents=True, exist_ok=True)
        unfinished = Path(tempfile.mkdtemp(dir=_KEPT))
        archive = subprocess.check_output(["git", "archive", folder.name], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", unfinished], input=archive, check=True)
        unfinished.rename(folder)
    return folder


def _variables(tree: Path, kernels: Path) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": str(kernels)}


def command_s(
    tree: Path, *words: object, kernels: Path = KERNELS, cap_s: float | None = None
) -> float:
    """The seconds of a whole Python command. It raises `TimeoutError` at the cap."""
    command = [sys.executable, *map(str, words)]
    options = {"cwd": tree, "env": _variables(tree, kernels), "timeout": cap_s}
    began = time.perf_counter()
    try:
        done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    except subprocess.TimeoutExpired:
        raise TimeoutError from None
    # `evaluate.py` also returns 1 for a flight that isn't legal, which is no failure.
    if done.returncode and (done.returncode != 1 or "Traceback" in done.stderr):
        raise Failed((done.stderr or done.stdout)[-2000:])
    return time.perf_counter() - began


class Worker:
    """A process of `worker.py` on one tree. It starts on use, and again after it was ended."""

    def __init__(self, tree: Path) -> None:
        self._tree = tree
        self._process: subprocess.Popen | None = None

    def time(self, job: str, cap_s: float | None = None, **arguments: object) -> Timing:
        """Run one of the worker's jobs. At the cap, it ends the process with a `TimeoutError`."""
        if self._process is None:
            self._start()
        print(json.dumps([job, arguments]), file=self._process.stdin, flush=True)
        return Timing(**self._answer(cap_s))

    def _start(self) -> None:
        self._errors = tempfile.TemporaryFile("w+")  # noqa: SIM115
        self._process = subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("worker.py")],
            cwd=self._tree,
            env=_variables(self._tree, KERNELS),
            text=True,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
        )
        self._answer(None)  # It says when its imports are done.

    def _answer(self, cap_s: float | None) -> dict:
        if not select.select([self._process.stdout], [], [], cap_s)[0]:
            self.close()
            raise TimeoutError
        if line := self._process.stdout.readline():
            return json.loads(line)
        self._errors.seek(0)
        said = self._errors.read()
        self.close()
        raise Failed(said[-2000:])

    def close(self) -> None:
        """End the process, if there is one."""
        if self._process is not None:
            self._process.kill()
            self._process.communicate()
            self._errors.close()
            self._process = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()
