"""`--compile`: filling the cache of kernels ahead, on several cores."""

import joblib

from uav_bench.runs.progress import progress_bar, say
from uav_bench.runs.small_jobs import JOBS
from uav_env import InputError
from uav_env.basics.jit.cache import writable_folder
from uav_env.basics.jit.compiler import CONFIG
from uav_env.basics.jit.dispatch import compiled_only

_MOST_PROCESSES = 4  # The jobs share many kernels, so further processes would mostly wait.


def compile_kernels() -> None:
    if CONFIG.DISABLE_JIT:
        raise InputError("--compile can't be used while NUMBA_DISABLE_JIT is set.")
    if (folder := writable_folder()) is None:
        raise InputError(
            "--compile needs a folder that it can write to. Set NUMBA_CACHE_DIR to one."
        )
    say("Compiling every kernel. From nothing, that takes one to three minutes.")
    parallel = joblib.Parallel(
        min(joblib.cpu_count(), _MOST_PROCESSES), return_as="generator_unordered"
    )
    with progress_bar(len(JOBS), "jobs") as show:
        for done, name in enumerate(parallel(map(joblib.delayed(_compile), JOBS)), 1):
            show(done, f"compiled {name}")
    say(f"The compiled kernels are in {folder}")


def _compile(name: str) -> str:
    with compiled_only():
        JOBS[name]()
    return name
