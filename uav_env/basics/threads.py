"""Sharing a kernel's loop with a second core."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

from uav_env.basics.jit.dispatch import compiled_only


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, "uav-env-helper")


if hasattr(os, "register_at_fork"):  # Threads don't survive a fork.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def has_second_core() -> bool:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (cores or 1) > 1


def run_split(kernel: Callable[..., int], count: int, is_split: bool, *arguments: Any) -> int:
    """Run `kernel(first, stop, *arguments)` over `count` items. Return any result that isn't 0."""
    if not is_split:
        return kernel(0, count, *arguments)
    later = _pool().submit(kernel, count // 2, count, *arguments)
    with compiled_only():
        result = kernel(0, count // 2, *arguments)
    return later.result() or result
