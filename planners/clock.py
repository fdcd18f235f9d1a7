"""Running kernels on two cores, so that a deadline or Ctrl-C stops them at once."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

import numpy as np

from uav_env.basics.jit import Bools

_T = TypeVar("_T")


class OutOfTime(Exception):
    pass


class Clock:
    def __init__(self, seconds: float | None) -> None:
        self._deadline = time.monotonic() + (np.inf if seconds is None else seconds)

    @property
    def remaining_s(self) -> float:
        return self._deadline - time.monotonic()

    @property
    def expired(self) -> bool:
        return self.remaining_s < 0

    def run(self, *jobs: Callable[[Bools], _T], brief: bool) -> list[_T]:
        """Each job is given a flag, and must return soon after it is set.

        `brief` jobs aren't worth a thread, and always finish.
        """
        stop = np.zeros(1, np.bool_)
        if brief:
            return [job(stop) for job in jobs]
        with ThreadPoolExecutor(2) as pool:
            try:
                futures = [pool.submit(job, stop) for job in jobs]
                while wait(futures, timeout=0.05).not_done:
                    if self.expired:
                        raise OutOfTime
                return [future.result() for future in futures]
            finally:
                stop[0] = True
