"""A small job for each feature. Together they call the kernels that any mix of them needs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import agents
import planners
import uav_env
from uav_env.vector_env import UavOfdmaVectorEnv

_TOWER = {"polygon": [(30, 130), (45, 130), (45, 150), (30, 150)], "height_m": 80}
_WALL = {"polygon": [(-30, 99), (20, 99), (20, 100), (-30, 100)]}
_USERS = [{"position": place, "min_rate": 0} for place in ((90, 150), (-70, 60), (10, 180))]
_SMALL = {"flight": {"duration_s": 7, "end": (0, 200)}, "zones": [_WALL], "users": _USERS}
_UAVS = [{"start": (x, 0), "end": (x, 200)} for x in (0, 60)]
_FLEET: dict[str, Any] = {"flight": {"duration_s": 7}, "fleet": {"uavs": _UAVS}}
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
        for source in sources:
            agents.fly(uav_env.load_scenario(source), agents.load_agent(self.agent))
            for shield in (True, False):
                envs = UavOfdmaVectorEnv(2, source, "rgb_array", shield)
                envs.reset(seed=0)
                for _ in range(envs.world.slots[0]):
                    envs.step(envs.action_space.sample())
                envs.render()


def _two_cores() -> None:
    UavOfdmaVectorEnv(1024, "random").reset(seed=0)


JOBS: dict[str, Callable[[], None]] = {
    "free space": Job("generalist", "random-wide", {}),
    "fleets": Job("pretrained-fleet", "random-fleet", _FLEET | _FAIR | _WATER, ("dc", "global")),
    "hidden cities": Job(
        "pretrained-hidden",
        "random-city-hidden",
        {"channel": {"model": "buildings", "known": False}, "buildings": [_TOWER]},
        ("mpc", "greedy"),
    ),
    "cities": Job(
        "pretrained-city", "random-city", {"channel": {"model": "buildings"}, "buildings": [_TOWER]}
    ),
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
    "two cores": _two_cores,
}
