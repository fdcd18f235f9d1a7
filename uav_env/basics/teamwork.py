"""Sharing a short loop with a second core, by work stealing.

A step of a thousand envs is over before a sleeping thread is much use, so the caller never waits
for the helper to wake. Both claim chunks until none is left, from opposite ends. A plain thread
pool is slower at this, as `python -m benchmarks.speed llvm` shows.
"""

import itertools
import os
import queue
import threading
import time
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import types
from numba.extending import intrinsic

from uav_env.basics.jit import Ints, leaf
from uav_env.basics.jit.compiler import CONFIG
from uav_env.basics.jit.dispatch import compiled_only

_CLAIMED, _FINISHED = 0, 1  # The counters in a job's tally.
_IDLE_S = 0.5  # The helper then ends, so that it is seldom there when the process forks.
# Each chunk takes Python's lock a few times, so there are few. The small ones even out the end.
_BORDERS = (0.0, 0.4, 0.5, 0.6, 1.0)
_CHUNKS = len(_BORDERS) - 1
_SPINS = 50_000
_HEAD_START_SPINS = 1_000


@intrinsic
def _add(typing_context: Any, counters: Any, index: Any, amount: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        counter = builder.gep(array.data, [arguments[1]])
        return builder.atomic_rmw("add", counter, arguments[2], "seq_cst")

    return types.int64(counters, types.int64, types.int64), build


def _add_alone(counters: Ints, index: int, amount: int) -> int:
    """The same for interpreted kernels, which have no helper."""
    counters[index] += amount
    return int(counters[index] - amount)


cast(Any, _add).interpreted = _add_alone
# Add to a counter that another thread shares, and return what it held before.
add: Callable[[Ints, int, int], int] = cast(Any, _add)


@leaf
def _next_chunk(tally: Ints, latest: Ints, job: int, done: int, is_helper: bool) -> int:
    """For a thread that has just finished its first `done` chunks of a job. -1 ends its part.

    `latest` (1,) is the number of the last job to have begun. This runs without Python's lock.
    """
    if done:
        add(tally, _FINISHED, 1)
    elif not is_helper:
        add(latest, 0, job - latest[0])
    if add(tally, _CLAIMED, 1) < _CHUNKS:
        return _CHUNKS - 1 - done if is_helper else done
    # Waking from sleep takes as long as half a step, so both wait awake for a moment.
    for _ in range(_SPINS):
        if add(latest, 0, 0) > job if is_helper else add(tally, _FINISHED, 0) == _CHUNKS:
            break
    # A thread that finds Python's lock taken falls asleep, so the helper lets the caller go first.
    for _ in range(_HEAD_START_SPINS if is_helper else 0):
        add(tally, _CLAIMED, 0)
    return -1


class _Job:
    def __init__(self, work: Callable[[Ints], None], items: Ints) -> None:
        self._work = work
        self._items = items
        self._number = next(_helper.numbers)
        self.tally = np.zeros(2, np.int64)
        self.errors: list[BaseException] = []

    def take_part(self, is_helper: bool) -> None:
        size = len(self._items)
        for done in itertools.count():
            chunk = _next_chunk(self.tally, _helper.latest, self._number, done, is_helper)
            if chunk < 0:
                return
            first = int(size * _BORDERS[chunk])
            stop = int(size * _BORDERS[chunk + 1])
            try:
                if not self.errors:
                    self._work(self._items[first:stop])
            except BaseException as error:  # The caller raises it, once both threads have stopped.
                self.errors.append(error)


class _Helper:
    def __init__(self) -> None:
        self.jobs: queue.SimpleQueue[_Job] = queue.SimpleQueue()
        self.is_awake = False
        self.numbers = itertools.count(1)
        self.latest = np.zeros(1, np.int64)

    def offer(self, job: _Job) -> None:
        """The helper may take part in it late, or never."""
        if not self.is_awake:
            self.is_awake = True
            threading.Thread(target=self._work, name="uav-env-helper", daemon=True).start()
        if self.jobs.empty():
            self.jobs.put(job)

    def _work(self) -> None:
        try:
            while True:
                self.jobs.get(timeout=_IDLE_S).take_part(is_helper=True)
        except queue.Empty:
            pass
        finally:
            self.is_awake = False


_helper = _Helper()
if hasattr(os, "register_at_fork"):  # Threads don't survive a fork.
    os.register_at_fork(after_in_child=lambda: _Helper.__init__(_helper))


def has_second_core() -> bool:
    """Whether this process may run on more than one core."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (cores or 1) > 1


def share(work: Callable[[Ints], None], items: Ints, is_helped: bool) -> None:
    """Call `work` on `items`, or if `is_helped`, on their chunks here and on a second thread.

    That only pays if `work` spends its time in kernels, which release Python's lock.
    """
    if not is_helped or CONFIG.DISABLE_JIT:
        work(items)
        return
    job = _Job(work, items)
    _helper.offer(job)
    with compiled_only():
        job.take_part(is_helper=False)
    while job.tally[_FINISHED] < _CHUNKS:  # The helper lost its core in mid-chunk.
        time.sleep(0)
    if job.errors:
        raise job.errors[0]
