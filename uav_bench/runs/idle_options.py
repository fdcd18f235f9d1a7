"""Options that nothing in a run would use. They are refused, as the user expects an effect."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from agents.loading import is_zip
from uav_bench.runs.methods import AgentMethod, PlannerMethod
from uav_bench.runs.run import Run
from uav_env import InputError

DEFAULTS = {"seed": 0, "solver": "ecos", "gap": 0.01, "jobs": 1}


def refuse_idle(given: Mapping[str, Any], run: Run, spelled: Callable[[str], str]) -> None:
    """`given` holds the values of the options that the user set, by their names in Python."""
    for name, value in given.items():
        if lack := _lack(name, value, run):
            raise InputError(f"{spelled(name)} has no effect, as {lack}. Leave it out.")


def _lack(name: str, value: Any, run: Run) -> str | None:
    """What the run lacks for this option to count, if anything."""
    agents = [each for each in run.methods.values() if isinstance(each, AgentMethod)]
    match name:
        case "seed" if value != 0 and not run.cases.is_random:
            return "nothing in these scenarios is random"
        case "episodes" if value > 1 and not run.cases.has_episodes:
            return "nothing in these scenarios is random"
        case "solver" if not any(itertools.starmap(_takes_convex_steps, _plans(run))):
            return "no planner here takes the convex steps of dc"
        case "gap" if not any(planner == "global" for planner, _ in _plans(run)):
            return "global is not flown"
        case "time_limit" if not any(_plans(run)):
            return "it holds only for built-in planners, and none is flown"
        case "no_shield" | "max_users" | "max_zones" if not agents:
            return "no agent is flown"
        case "trust_pickle" if not any(is_zip(Path(each.source.location)) for each in agents):
            return "no agent is a Stable-Baselines3 zip"
    return None


def _plans(run: Run) -> Iterable[tuple[str, int]]:
    """For each flight of a built-in planner, its name and the number of UAVs."""
    for case in run.cases:
        for method in run.methods_on(case):
            if isinstance(method, PlannerMethod):
                yield method.name, len(case.scenario.ends)


def _takes_convex_steps(planner: str, uavs: int) -> bool:
    return planner in ("dc", "no-nfz") or (planner == "global" and uavs > 1)
