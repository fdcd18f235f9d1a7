"""Sharing a short loop with a second core, by work stealing.

A step of a thousand envs is over before a sleeping thread is much use, so the caller never waits
for the helper to wake. Both claim chunks until none is left, from opposite ends. A plain thread
pool is slower at this, as `benchmarks/teamwork.py` shows.
"""

import itertools
import os
import queue
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from numba import types
from numba.extending import intrinsic

from uav_env.basics.jit import Ints, leaf
from uav_env.basics.jit.compiler import CONFIG
from uav_env.basics.jit.dispatch import compiled_only

CLAIMED, FINISHED = 0, 1  # The counters in a job's tally.
_IDLE_S = 0.5  # The helper then ends, so that it is seldom there when the process forks.
_CHUNKS, _SPINS = 32, 50_000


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


class Team(NamedTuple):
    tally: Ints  # This job's counters.
    jobs: Ints  # (1,): the number of the latest job to have begun.
    job: int
    chunks: int
    is_helper: bool


@leaf
def next_chunk(team: Team, done: int) -> int:
    """For a thread that has just finished its first `done` chunks. -1 ends its part."""
    if done:
        add(team.tally, FINISHED, 1)
    elif not team.is_helper:
        add(team.jobs, 0, team.job - team.jobs[0])
    if add(team.tally, CLAIMED, 1) < team.chunks:
        return team.chunks - 1 - done if team.is_helper else done
    # Waking from sleep takes as long as half a step, so both wait awake for a moment.
    for _ in range(_SPINS):
        if team.is_helper and add(team.jobs, 0, 0) > team.job:
            break
        if not team.is_helper and add(team.tally, FINISHED, 0) == team.chunks:
            break
    return -1


class _Helper:
    def __init__(self) -> None:
        self.jobs: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self.is_awake = False
        self.numbers, self.latest = itertools.count(1), np.zeros(1, np.int64)

    def offer(self, job: Callable[[], object]) -> None:
        """The job may never run, or run late."""
        if not self.is_awake:
            self.is_awake = True
            threading.Thread(target=self._work, name="uav-env-helper", daemon=True).start()
        if self.jobs.empty():
            self.jobs.put(job)

    def _work(self) -> None:
        try:
            while True:
                self.jobs.get(timeout=_IDLE_S)()
        except queue.Empty:
            pass
        finally:
            self.is_awake = False


_helper = _Helper()
if hasattr(os, "register_at_fork"):  # Threads don't survive a fork.
    os.register_at_fork(after_in_child=lambda: _Helper.__init__(_helper))


def has_second_core() -> bool:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (cores or 1) > 1


def share(kernel: Callable[..., object], helped: bool, *arguments: Any) -> None:
    """Run `kernel(team, *arguments)` here, and if `helped`, on the helper too.

    `team` holds the fields of a `Team`. The kernel works on each `next_chunk` in turn.
    """
    tally, chunks = np.zeros(2, np.int64), _CHUNKS if helped else 1
    team = tally, _helper.latest, next(_helper.numbers), chunks
    if not helped or CONFIG.DISABLE_JIT:
        kernel((*team, False), *arguments)
        return
    _helper.offer(lambda: kernel((*team, True), *arguments))
    with compiled_only():
        kernel((*team, False), *arguments)
    while tally[FINISHED] < chunks:  # The helper lost its core in mid-chunk.
        time.sleep(0)
