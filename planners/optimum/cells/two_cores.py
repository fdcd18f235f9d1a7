"""Running a bound's kernels on two cores, so that a deadline or Ctrl-C stops them at once."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

import numpy as np

from uav_env.basics.clock import Deadline, OutOfTime
from uav_env.basics.jit import Bools

_T = TypeVar("_T")


def run_jobs(jobs: Sequence[Callable[[Bools], _T]], deadline: Deadline, brief: bool) -> list[_T]:
    """The jobs' results. It raises `OutOfTime` if the deadline comes first.

    Each job is given a flag, and must return soon after it is set. `brief` jobs don't repay a
    thread, and always finish.
    """
    stop = np.zeros(1, np.bool_)
    if brief:
        return [job(stop) for job in jobs]
    with ThreadPoolExecutor(2) as pool:
        try:
            futures = [pool.submit(job, stop) for job in jobs]
            while wait(futures, timeout=0.05).not_done:
                if deadline.expired:
                    raise OutOfTime
            return [future.result() for future in futures]
        finally:
            stop[0] = True
