"""The planners by name."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module

from planners.result import Options, PlanResult, Progress
from uav_env import Flight, InputError, Scenario, load_scenario, score
from uav_env.basics import clock
from uav_env.basics.clock import limited_to
from uav_env.basics.errors import suggest
from uav_env.inputs.loading import Source

# Imported on use: cvxpy alone takes most of a second to load.
_HOMES = {
    "dc": ("planners.dc.planner", "dc"),
    "global": ("planners.optimum.planner", "optimum"),
    "mpc": ("planners.mpc.planner", "mpc"),
    "greedy": ("planners.greedy.planner", "greedy"),
    "straight": ("planners.baselines", "straight"),
    "detour": ("planners.baselines", "detour"),
    "no-nfz": ("planners.dc.planner", "no_nfz"),
}
_FLEET_HOMES = {name: _HOMES[name] for name in ("dc", "global", "straight")}
_FLEET_HOMES["global"] = "planners.optimum.fleet", "optimum"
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

    `solver` is tried first in each step of `dc` and `no-nfz`, and Clarabel runs if it fails or
    isn't installed.
    `global` works until its certified gap is `gap`.
    After about `time_limit` seconds, every planner stops with the best flight that it has.
    `progress` is called with a line of text as long work goes on.
    """
    if planner not in _HOMES:
        raise InputError(f"Unknown planner {planner!r}. {suggest(planner, PLANNERS)}")
    check_options(solver, gap, time_limit)
    options = Options(solver.lower(), gap, time_limit, progress or (lambda text: None))
    scenario = load_scenario(scenario)
    check_planner(planner, scenario)
    module, name = (_FLEET_HOMES if len(scenario.ends) > 1 else _HOMES)[planner]
    method: Callable[[Scenario, Options], PlanResult] = getattr(import_module(module), name)
    # A fleet of one is planned as the lone UAV that it is, which every planner can fly.
    planned, began = scenario.alone(0) if scenario.uav_axis == (1,) else scenario, clock.now()
    with limited_to(time_limit):
        result = method(planned, options)
    if planned is not scenario:
        result = replace(result, flight=result.flight and _as_fleet(scenario, result.flight))
    return replace(result, seconds=clock.now() - began)


def _as_fleet(scenario: Scenario, flight: Flight) -> Flight:
    judged = score(scenario, flight.trajectory, flight.allocation)
    return replace(judged, own_allocation=flight.own_allocation)


def check_planner(planner: str, scenario: Scenario) -> None:
    if len(scenario.ends) > 1 and planner not in _FLEET_HOMES:
        raise InputError(
            f"{scenario.name}: a fleet together with the planner {planner} is not supported. Use "
            f"one of {', '.join(_FLEET_HOMES)}."
        )


def check_options(solver: str, gap: float, time_limit: float | None) -> None:
    if solver.lower() not in SOLVERS:
        raise InputError(f"Unknown solver {solver!r}. {suggest(solver, SOLVERS)}")
    if not 0 < gap < 1:
        raise InputError(f"The gap must be above 0 and below 1; 0.01 is 1% (got {gap:g}).")
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"The time limit must be above 0 seconds (got {time_limit:g}).")
