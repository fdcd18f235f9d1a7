"""Small jobs that together call every kernel, for every set of argument types.

They use public names only, so that a benchmark can time them on an earlier release too.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym

import agents
import planners
import uav_env

_TOWER = {"polygon": [(30, 130), (45, 130), (45, 150), (30, 150)], "height_m": 80}
_WALL = {"polygon": [(-30, 99), (20, 99), (20, 100), (-30, 100)]}
_CITY: dict[str, Any] = {"channel": {"model": "buildings"}, "buildings": [_TOWER]}
_HIDDEN = _CITY | {"channel": {"model": "buildings", "known": False}}
_FADING: dict[str, Any] = {"channel": {"shadowing_db": 1}}
_WATER: dict[str, Any] = {"radio": {"power": "water-filling"}}
_FAIR: dict[str, Any] = {"objective": {"kind": "max-min"}}
_BATTERY: dict[str, Any] = {
    "vehicle": {"battery_wh": 1},
    "objective": {"kind": "energy-efficiency"},
}
_UAVS = [{"start": (x, 0), "end": (x, 200)} for x in (0, 60)]
_FLEET: dict[str, Any] = {"flight": {"duration_s": 7}, "fleet": {"uavs": _UAVS}}


def _scenario(**tables: Any) -> uav_env.Scenario:
    users = [{"position": place, "min_rate": 0} for place in ((90, 150), (-70, 60), (10, 180))]
    tables = {"flight": {"duration_s": 7, "end": (0, 200)}, "zones": [_WALL]} | tables
    return uav_env.Scenario(users=users, **tables)  # type: ignore


def _fly(agent: str, methods: str, family: str = "", **tables: Any) -> None:
    scenario = _scenario(**tables)
    for planner in methods.split():
        planners.plan(scenario, planner, gap=0.1)
    sources: list[uav_env.Scenario | str] = [scenario, family] if family else [scenario]
    for source in sources:
        flight = agents.fly(uav_env.load_scenario(source), agents.load_agent(agent)).flight
        assert flight is not None and flight.energy_j > 0
        envs = gym.make_vec("UavOfdma-v0", 2, scenario=source, render_mode="rgb_array")
        envs.reset(seed=0)
        envs.step(envs.action_space.sample())
        envs.render()


def _fair() -> None:
    _fly("pretrained-fair", _LONE, "random-fair", **_FAIR)
    for kind in ("max-min", "proportional-fair"):  # With one subcarrier, rounding must search.
        _fly("pretrained-fair", "straight", objective={"kind": kind}, radio={"subcarriers": 1})
    # The small scenario is solved before branch and price has to branch, so larger ones follow.
    for family in ("random-fair", "random-collect"):
        planners.plan(uav_env.load_scenario(family), "global")
        planners.plan(uav_env.load_scenario(family), "greedy")


def _fleets() -> None:
    _fly("pretrained-fleet", _MANY, "random-fleet", **_FLEET)
    # Only a narrow gap makes the bound link its stages, and only max-min traces a path in it.
    planners.plan(_scenario(**_FLEET, **_FAIR), "global", gap=0.001)


def _hidden_cities() -> None:
    for tables in ({}, _WATER):
        _fly("pretrained-hidden", "mpc greedy", "random-city-hidden", **_HIDDEN, **tables)


_LONE, _MANY = "dc global mpc greedy", "dc global"
JOBS: dict[str, Callable[[], None]] = {
    "free space": partial(_fly, "generalist", _LONE, "random-wide"),
    "cities": partial(_fly, "pretrained-city", _LONE, "random-city", **_CITY),
    "fleets": _fleets,
    "hidden cities": _hidden_cities,
    "scheduling": partial(_fly, "pretrained-fair-v2", "", **_FAIR),
    "fairness": _fair,
    "fairness in cities": partial(_fly, "pretrained-fair", "global", **_FAIR, **_CITY),
    "movement": partial(_fly, "pretrained-dynamic", "mpc", "random-dynamic", **_FADING),
    "water-filling": partial(_fly, "pretrained", _LONE, **_WATER),
    "energy": partial(_fly, "pretrained-energy", _LONE, "random-energy", **_BATTERY),
    "energy in cities": partial(_fly, "pretrained-energy", _LONE, **_BATTERY, **_CITY),
    "water-filling in cities": partial(_fly, "pretrained", _LONE, **_WATER, **_CITY),
    "energy with water-filling": partial(_fly, "pretrained-energy", _LONE, **_BATTERY, **_WATER),
    "energy with water-filling in cities": partial(
        _fly, "pretrained-energy", _LONE, **_BATTERY, **_WATER, **_CITY
    ),
    "fleets with water-filling": partial(_fly, "pretrained-fleet", "global", **_FLEET, **_WATER),
    "fleets in cities": partial(_fly, "pretrained-fleet", _MANY, **_FLEET, **_CITY),
}
