"""The planners by name."""

import time
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module

from planners.result import Options, PlanResult, Progress
from uav_env import InputError, Scenario, load_scenario
from uav_env.basics.errors import suggest
from uav_env.inputs.loading import Source

# Imported on use: cvxpy alone takes most of a second to load.
_HOMES = {
    "dc": ("planners.dc", "dc"),
    "global": ("planners.optimum.planner", "optimum"),
    "mpc": ("planners.mpc", "mpc"),
    "greedy": ("planners.greedy", "greedy"),
    "straight": ("planners.baselines", "straight"),
    "detour": ("planners.baselines", "detour"),
    "no-nfz": ("planners.dc", "no_nfz"),
}
PLANNERS = tuple(_HOMES)
SOLVERS = ("ecos", "clarabel")


def plan(
    scenario: Source,
    planner: str = "dc",
    *,
    solver: str = "ecos",
    gap: float = 0.01,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> PlanResult:
    """Run one of `PLANNERS`.

    `solver` is tried first in each step of `dc` and `no-nfz`, with Clarabel as the fallback.
    `global` works until its certified gap is `gap`.
    After about `time_limit` seconds, every planner stops with the best flight that it has.
    `progress` is called with a line of text as long work goes on.
    """
    if planner not in _HOMES:
        raise InputError(f"Unknown planner {planner!r}. {suggest(planner, PLANNERS)}")
    check_options(solver, gap, time_limit)
    options = Options(solver.lower(), gap, time_limit, progress or (lambda text: None))
    scenario = load_scenario(scenario)
    module, name = _HOMES[planner]
    method: Callable[[Scenario, Options], PlanResult] = getattr(import_module(module), name)
    began = time.perf_counter()
    result = method(scenario, options)
    return replace(result, seconds=time.perf_counter() - began)


def check_options(solver: str, gap: float, time_limit: float | None) -> None:
    if solver.lower() not in SOLVERS:
        raise InputError(f"Unknown solver {solver!r}. {suggest(solver, SOLVERS)}")
    if not 0 < gap < 1:
        raise InputError(f"The gap must be above 0 and below 1; 0.01 is 1% (got {gap:g}).")
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"The time limit must be above 0 seconds (got {time_limit:g}).")
