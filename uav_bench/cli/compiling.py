"""`--compile`: filling the cache of kernels ahead, on several cores.

There is a small job for each feature. Together they call the kernels that any mix of them needs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import joblib

import agents
import planners
import uav_env
from uav_bench.runs.progress import progress_bar, say
from uav_env import InputError
from uav_env.basics.jit.cache import writable_folder
from uav_env.basics.jit.compiler import CONFIG
from uav_env.basics.jit.dispatch import compiled_only
from uav_env.vector_env import UavOfdmaVectorEnv

_MOST_PROCESSES = 4  # The jobs share many kernels, so further processes would mostly wait.
_TOWER = {"polygon": [(30, 130), (45, 130), (45, 150), (30, 150)], "height_m": 80}
_WALL = {"polygon": [(-30, 99), (20, 99), (20, 100), (-30, 100)]}
_USERS = [{"position": place, "min_rate": 0} for place in ((90, 150), (-70, 60), (10, 180))]
_SMALL = {"flight": {"duration_s": 7, "end": (0, 200)}, "zones": [_WALL], "users": _USERS}
_UAVS = [{"start": (x, 0), "end": (x, 200)} for x in (0, 60)]
_FLEET: dict[str, Any] = {"flight": {"duration_s": 7}, "fleet": {"uavs": _UAVS}}
_CITY = {"channel": {"model": "buildings"}, "buildings": [_TOWER]}
_HIDDEN = _CITY | {"channel": {"model": "buildings", "known": False}}
# A fleet's scheduler and bounds have kernels of their own for these two.
_FAIR: dict[str, Any] = {"objective": {"kind": "max-min"}}
_WATER: dict[str, Any] = {"radio": {"power": "water-filling"}}


@dataclass(frozen=True)
class Job:
    """Calling it plans and flies a small scenario that has `tables`, and flies the `family`."""

    agent: str
    family: str
    tables: dict[str, Any]
    planners: tuple[str, ...] = ("dc", "global", "mpc", "greedy")

    def __call__(self) -> None:
        scenario = uav_env.load_scenario(_SMALL | self.tables)
        for planner in self.planners:
            planners.plan(scenario, planner, gap=0.001 if planner == "global" else 0.1)
        sources: tuple[uav_env.Scenario, str] = (scenario, self.family)
        uav_env.links(scenario, scenario.ends)
        for source in sources:
            agents.fly(uav_env.load_scenario(source), agents.load_agent(self.agent))
            for shield in (True, False):
                envs = UavOfdmaVectorEnv(2, source, "rgb_array", shield)
                envs.reset(seed=0)
                for _ in range(envs.world.slots[0]):
                    envs.step(envs.action_space.sample())
                envs.render()


JOBS: dict[str, Callable[[], object]] = {
    "free space": Job("generalist", "random-wide", {}),
    "fleets": Job("pretrained-fleet", "random-fleet", _FLEET | _FAIR | _WATER, ("dc", "global")),
    "hidden cities": Job("pretrained-hidden", "random-city-hidden", _HIDDEN, ("mpc", "greedy")),
    "cities": Job("pretrained-city", "random-city", _CITY),
    "max-min": Job("pretrained-fair", "random-fair", _FAIR),
    "proportional fairness": Job(
        "pretrained-fair-v2",
        "random-collect",
        {"objective": {"kind": "proportional-fair"}, "radio": {"subcarriers": 1}},
    ),
    "movement": Job("pretrained-dynamic", "random-dynamic", {"channel": {"shadowing_db": 1}}),
    "water-filling": Job("pretrained", "random", _WATER),
    "energy": Job(
        "pretrained-energy",
        "random-energy",
        {"vehicle": {"battery_wh": 1}, "objective": {"kind": "energy-efficiency"}},
    ),
    "two cores": lambda: UavOfdmaVectorEnv(1024, "random").reset(seed=0),
    "lists": lambda: UavOfdmaVectorEnv(2, ["random", "paper-single"]).reset(seed=0),
}


def compile_kernels() -> None:
    if CONFIG.DISABLE_JIT:
        raise InputError("--compile can't be used while NUMBA_DISABLE_JIT is set.")
    if (folder := writable_folder()) is None:
        raise InputError("--compile needs a writable folder. Set NUMBA_CACHE_DIR to one.")
    say("Compiling every kernel. From nothing, that takes one to three minutes.")
    processes = min(joblib.cpu_count(), _MOST_PROCESSES)
    parallel = joblib.Parallel(processes, return_as="generator_unordered")
    with progress_bar(len(JOBS), "jobs") as show:
        for done, name in enumerate(parallel(map(joblib.delayed(_compile), JOBS)), 1):
            show(done, f"compiled {name}")
    say(f"The compiled kernels are in {folder}")


def _compile(name: str) -> str:
    with compiled_only():
        JOBS[name]()
    return name
