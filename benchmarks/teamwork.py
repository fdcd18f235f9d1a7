"""What the two pieces of hand-written LLVM code gain over their plain alternatives.

python -m benchmarks.teamwork
"""

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from unittest.mock import patch

import gymnasium as gym
import numpy as np
from numba.core.codegen import CPUCodegen

import planners
import uav_env
from benchmarks.env_speed import ENVS, vector_stepper
from benchmarks.measure import in_fresh_process
from planners.optimum.cells import forward_backward
from uav_env.basics import teamwork
from uav_env.basics.jit import cache, leaf
from uav_env.basics.jit.dispatch import compiled_only

_POOL = ThreadPoolExecutor(1)


def _in_halves(work, items, is_helped):
    """A plain thread pool."""
    if not is_helped:
        return work(items)
    later = _POOL.submit(work, items[len(items) // 2 :])
    work(items[: len(items) // 2])
    return later.result()


def _alone(work, items, is_helped):
    work(items)


def _stepping_s(run, share):
    with patch("uav_env.simulation.world.share", share):
        began = time.perf_counter()
        run()
        return time.perf_counter() - began


@leaf
def _squared_gap(offset, target_m, source_m, play, target, source):
    apart = target_m * np.float32(target - 1.5) + offset - source_m * np.float32(source - 1.5)
    return max(abs(apart) - play, np.float32(0)) ** 2


@leaf
def _relax_in_loops(best, values, geometry):
    dx, dy, reach = np.float32(geometry[0]), np.float32(geometry[1]), np.float32(geometry[5])
    sizes = np.float32(geometry[3]), np.float32(geometry[2]), np.float32(geometry[4])
    lowest = np.int32(2**31 - 1)
    for target in range(16):
        top = best[target]
        for source in range(16):
            room = reach * reach - _squared_gap(dy, *sizes, target >> 2, source >> 2)
            is_near = _squared_gap(dx, *sizes, target & 3, source & 3) <= room
            top = max(top, values[source] if is_near else np.int32(-1))
        best[target], lowest = top, min(lowest, top)
    return lowest


def _global_s(in_loops: bool) -> float:
    if in_loops:
        forward_backward.relax_cells = _relax_in_loops
        # Kernels are compiled without LLVM's loop vectoriser, and plain loops need it to compete.
        usual = CPUCodegen._module_pass_manager
        CPUCodegen._module_pass_manager = lambda self, **options: usual(
            self, **options | {"loop_vectorize": True}
        )
        # A cache file's name doesn't record this option, so these kernels get a cache of their own.
        cache._folders = lambda: [Path(__file__).parent / "__pycache__" / "vectorised"]
        cache.writable_folder.cache_clear()
    with compiled_only():
        return sum(
            planners.plan(uav_env.load_scenario("random", 0, n), "global").seconds
            for n in range(25)
        )


def main() -> None:
    with compiled_only():
        run = vector_stepper(gym.make_vec("UavOfdma-v0", ENVS, scenario="random"))
        ways = teamwork.share, _in_halves, _alone
        times = np.array([[_stepping_s(run, share) for share in ways] for _ in range(150)])
    _, pool, alone = np.median(times / times[:, :1], axis=0)
    print(f"{ENVS} envs, over work stealing: a thread pool {pool:.2f}x, one core {alone:.2f}x")
    rounds = [[in_fresh_process(_global_s, way)[0] for way in (False, True)] for _ in range(7)]
    print(f"global with plain loops, over SIMD: {median(b / a for a, b in rounds):.2f}x")


if __name__ == "__main__":
    main()
