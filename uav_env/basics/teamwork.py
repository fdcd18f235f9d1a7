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
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
from numba import types
from numba.extending import intrinsic

from uav_env.basics.jit import Ints, always_compiled, leaf
from uav_env.basics.jit.binding import BoundKernel, call_bound
from uav_env.basics.jit.compiler import CONFIG

_CLAIMED, _FINISHED = 0, 1  # The counters in a job's tally.
_IDLE_S = 0.5  # The helper then ends, so that it is seldom there when the process forks.
_CHUNKS = 32
_SPINS = 50_000


@intrinsic
def _add(typing_context: Any, counters: Any, index: Any, amount: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        counter = builder.gep(array.data, [arguments[1]])
        return builder.atomic_rmw("add", counter, arguments[2], "seq_cst")

    return types.int64(counters, types.int64, types.int64), build


# Add to a counter that another thread shares, and return what it held before.
add: Callable[[Ints, int, int], int] = cast(Any, _add)


@leaf
def _next_chunk(tally: Ints, latest: Ints, job: int, done: int, is_helper: bool) -> int:
    """For a thread that has just finished its first `done` chunks of a job. -1 ends its part.

    `latest` (1,) is the number of the last job to have begun.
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
    return -1


@always_compiled
@leaf
def _take_part(
    calls: Ints, items: Ints, tally: Ints, latest: Ints, job: int, is_helper: bool
) -> None:
    """Make all `calls` (S, 2) on each chunk that this thread claims.

    A thread that finds Python's lock taken falls asleep, so Python has no part in this loop.
    """
    for done in range(_CHUNKS + 1):
        chunk = _next_chunk(tally, latest, job, done, is_helper)
        if chunk < 0:
            return
        part = items[chunk * len(items) // _CHUNKS : (chunk + 1) * len(items) // _CHUNKS]
        for n in range(len(calls)):
            call_bound(calls[n, 0], calls[n, 1], part)


@always_compiled
@leaf
def _abandon(tally: Ints) -> None:
    """Count this thread's chunk as finished, and all that nobody has claimed."""
    add(tally, _FINISHED, 1 + max(_CHUNKS - add(tally, _CLAIMED, _CHUNKS), 0))


class _Job:
    def __init__(self, kernels: Sequence[BoundKernel], items: Ints) -> None:
        self._kernels = kernels  # Their addresses hold only while they live.
        self.tally = np.zeros(2, np.int64)
        calls = np.array([kernel.addresses for kernel in kernels])
        self._given = calls, items, self.tally, _helper.latest, next(_helper.numbers)
        self.errors: list[BaseException] = []

    def take_part(self, is_helper: bool) -> None:
        try:
            _take_part(*self._given, is_helper)
        except BaseException as error:  # The caller raises it, once both threads have stopped.
            self.errors.append(error)
            _abandon(self.tally)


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


def share(kernels: Sequence[BoundKernel], items: Ints, is_helped: bool) -> None:
    """Run the `kernels` in turn on `items`, or if `is_helped`, on their chunks in two threads."""
    if not is_helped or len(items) < 2 or CONFIG.DISABLE_JIT:
        for kernel in kernels:
            kernel.run(items)
        return
    job = _Job(kernels, items)
    _helper.offer(job)
    job.take_part(is_helper=False)
    while job.tally[_FINISHED] < _CHUNKS:  # The helper lost its core in mid-chunk.
        time.sleep(0)
    if job.errors:
        raise job.errors[0]
