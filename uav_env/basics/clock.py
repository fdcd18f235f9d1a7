"""The one clock for reported times and time limits. It stands still while kernels compile.

Routes are searched for in many places, inside planners and inside the envs that they fly in. The
time limit is therefore kept in a context variable, and not passed from call to call.
"""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from numpy.typing import NDArray

# The seconds for which the clock has stood still, and when the present pause began. They are one
# tuple, so that another thread never reads one without the other.
_pauses = 0.0, math.inf


def now() -> float:
    """Seconds since an arbitrary moment, without the time that went into compiling."""
    paused_s, since = _pauses
    return min(time.perf_counter(), since) - paused_s


@contextmanager
def paused() -> Iterator[None]:
    """Stop the clock for the block. The caller must keep other threads from doing the same."""
    global _pauses
    paused_s = _pauses[0]
    since = time.perf_counter()
    _pauses = paused_s, since
    try:
        yield
    finally:
        _pauses = paused_s + time.perf_counter() - since, math.inf


class OutOfTime(Exception):
    """A search has used up its time or its work, and keeps the best that it has found."""


class Deadline:
    """The moment `seconds` from now. Without `seconds`, it never comes."""

    def __init__(self, seconds: float | None = None) -> None:
        self._moment = math.inf if seconds is None else now() + seconds

    @property
    def remaining_s(self) -> float:
        """Negative once the deadline has passed."""
        return self._moment - now()

    @property
    def expired(self) -> bool:
        return self.remaining_s < 0


_NEVER = Deadline()
_DEADLINE = ContextVar("deadline", default=_NEVER)


def seconds_left() -> float:
    """Until the nearest deadline. It is infinite without one, and negative once it has passed."""
    return _DEADLINE.get().remaining_s


@contextmanager
def limited_to(seconds: float | None) -> Iterator[None]:
    """Set a deadline for the block, unless an earlier one is already set."""
    is_earlier = seconds is not None and seconds < seconds_left()
    token = _DEADLINE.set(Deadline(seconds) if is_earlier else _DEADLINE.get())
    try:
        yield
    finally:
        _DEADLINE.reset(token)


@contextmanager
def stop_flag() -> Iterator[NDArray[np.float64]]:
    """An array whose one entry turns from 0 to 1 at the deadline, for a kernel to watch."""
    limit = _DEADLINE.get()
    is_over = threading.Event()
    flag = np.array([float(limit.remaining_s <= 0)])

    def watch() -> None:
        # A pause for compiling puts the deadline off, so one wait may not be enough.
        while not (flag[0] or is_over.wait(max(limit.remaining_s, 0.001))):
            flag[0] = limit.expired

    if 0 < limit.remaining_s < threading.TIMEOUT_MAX:
        threading.Thread(target=watch).start()
    try:
        yield flag
    finally:
        is_over.set()
