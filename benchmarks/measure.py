"""Measuring time and memory."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import uav_env


def best_seconds(*jobs: Callable[[], object], rounds: int = 5) -> list[float]:
    """Each job's fastest run. They take turns, so that a noisy moment hits all alike."""
    best = [np.inf] * len(jobs)
    for _ in range(rounds):
        for index, job in enumerate(jobs):
            began = time.perf_counter()
            job()
            best[index] = min(best[index], time.perf_counter() - began)
    return best


def peak_mb() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def _with_peak(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    return function(*args), peak_mb()


def in_fresh_process(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    """The function's result, and the peak memory in MB of a process that ran only it."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *args).result()


def tenfold(base: uav_env.Scenario) -> dict[str, uav_env.Scenario]:
    """`base`, and larger versions of it. Added users stand within 60 m of the original ones."""
    rng = np.random.default_rng(0)
    crowd = [
        uav_env.User(position=user.position + rng.uniform(-42, 42, 2) * (copy > 0))
        for user in base.users
        for copy in range(10)
    ]
    return {
        base.name: base,
        "10x duration": base.replace(duration_s=10 * base.flight.duration_s),
        "10x users and subcarriers": base.replace(
            users=crowd, subcarriers=10 * base.radio.subcarriers
        ),
    }
