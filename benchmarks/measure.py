"""Measuring time and memory, and the uncertainty of a mean."""

import multiprocessing
import re
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from scipy.stats import bootstrap

_T = TypeVar("_T")


def best_seconds(*jobs: Callable[[], object], rounds: int = 5) -> list[float]:
    """Each job's fastest run. They take turns, so that a noisy moment hits all alike."""
    best = [np.inf] * len(jobs)
    for _ in range(rounds):
        for index, job in enumerate(jobs):
            began = time.perf_counter()
            job()
            best[index] = min(best[index], time.perf_counter() - began)
    return best


def interval(values: np.ndarray, form: str = ".3f") -> str:
    """The mean and its 95% bootstrap interval, or nothing if all values are 0."""
    if not values.any():
        return ""
    found = bootstrap((values,), np.mean, method="percentile", random_state=0)
    low, high = found.confidence_interval
    return f"{values.mean():{form}} [{low:{form}}, {high:{form}}]".replace("-", "−")


def peak_mb() -> float:
    """The peak memory of this process."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    # On Linux, a process's `ru_maxrss` begins at its parent's.
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 2**10


def _with_peak(function: Callable[..., _T], *args: Any) -> tuple[_T, float]:
    return function(*args), peak_mb()


def in_fresh_process(function: Callable[..., _T], *args: Any) -> tuple[_T, float]:
    """The function's result, and the peak memory in MB of a process that ran only it."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *args).result()
