"""A time limit that holds for all that is called under it, down to compiled loops.

Routes are searched for in many places, inside planners and inside the envs that they fly in. The
limit is therefore kept in a context variable, and not passed from call to call.
"""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from uav_env.basics.jit import Floats

_DEADLINE = ContextVar("deadline", default=math.inf)


def seconds_left() -> float:
    """Until the nearest deadline. It is infinite without one, and negative once it has passed."""
    return _DEADLINE.get() - time.monotonic()


@contextmanager
def limited_to(seconds: float | None) -> Iterator[None]:
    """Set a deadline for the block, unless an earlier one is already set."""
    deadline = math.inf if seconds is None else time.monotonic() + seconds
    token = _DEADLINE.set(min(deadline, _DEADLINE.get()))
    try:
        yield
    finally:
        _DEADLINE.reset(token)


@contextmanager
def stop_flag() -> Iterator[Floats]:
    """An array whose one entry turns from 0 to 1 at the deadline, for a kernel to watch."""
    left = seconds_left()
    flag = np.array([float(left <= 0)])
    timer = threading.Timer(left, flag.fill, [1.0])
    if 0 < left < threading.TIMEOUT_MAX:
        timer.start()
    try:
        yield flag
    finally:
        timer.cancel()
