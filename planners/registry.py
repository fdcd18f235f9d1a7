"""The planners by name."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module

import numpy as np
from numpy.typing import ArrayLike

from planners.result import Options, PlanResult, Progress
from uav_env import InputError, Scenario, load_scenario, score
from uav_env.basics import clock
from uav_env.basics.clock import limited_to
from uav_env.basics.errors import suggest
from uav_env.basics.jit import Floats
from uav_env.inputs.loading import Source

# Planners are imported on use, so that a command loads only its own.
_HOMES = {
    "dc": ("planners.dc.planner", "dc"),
    "global": ("planners.optimum.planner", "optimum"),
    "mpc": ("planners.mpc.controller", "mpc"),
    "greedy": ("planners.greedy.planner", "greedy"),
    "straight": ("planners.baselines", "straight"),
    "detour": ("planners.baselines", "detour"),
    "no-nfz": ("planners.dc.planner", "no_nfz"),
    "tour": ("planners.visits", "tour"),
    "hover": ("planners.visits", "hover"),
    "random-actions": ("planners.baselines", "random_actions"),
    "best-known": ("planners.baselines", "best_known"),
}
FOR_FLEETS = ("dc", "global", "straight", "random-actions", "best-known")
_TAKE_INITIAL = ("dc", "global", "no-nfz")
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
    initial: ArrayLike | None = None,
) -> PlanResult:
    """Plan a flight for a scenario, and score it.

    Args:
        scenario: A `Scenario`, the name of a preset or family, or the path of a scenario file.
        planner: One of `PLANNERS`.
        solver: "ecos" or "clarabel", which is tried first in each convex step of `dc` and `no-nfz`.
            Clarabel runs if it fails or isn't installed.
        gap: `global` works until its certified relative gap is this small. 0.01 is 1%.
        time_limit: After about this many seconds, a planner stops with the best flight that it has.
        progress: It is called with a line of text as long work goes on.
        initial: (N + 1, 2) in metres, or a fleet's (U, N + 1, 2): a path from start to end, legal
            or not. `dc` iterates from it, and `global` searches from it besides its own starts.

    Returns:
        The scored flight, if one was found, with its waypoints in metres. `global` adds an upper
        bound on the score, or a proof that there is no flight.

    Raises:
        InputError: If the scenario or an option is invalid, or the planner doesn't support it.

    Example:
        >>> import planners
        >>> result = planners.plan("paper-single", "detour")
        >>> result.status, result.flight.trajectory.shape
        ('feasible', (51, 2))
    """
    if planner not in _HOMES:
        raise InputError(f"Unknown planner {planner!r}. {suggest(planner, PLANNERS)}")
    check_options(solver, gap, time_limit)
    scenario = load_scenario(scenario)
    check_planner(planner, scenario)
    module, name = _HOMES[planner]
    method: Callable[[Scenario, Options], PlanResult] = getattr(import_module(module), name)
    # A fleet of one is planned as the lone UAV that it is, which every planner can fly.
    planned = scenario.alone(0) if scenario.uav_axis == (1,) else scenario
    path = None if initial is None else _checked_initial(scenario, planner, initial)
    options = Options(solver.lower(), gap, time_limit, progress or (lambda text: None), path)
    began = clock.now()
    with limited_to(time_limit):
        result = method(planned, options)
    # A planner hands in a path. If it flew in the env, the allocation there only guided it.
    if result.flight and (planned is not scenario or result.flight.own_allocation):
        result = replace(result, flight=score(scenario, result.flight.trajectory))
    return replace(result, seconds=clock.now() - began)


def _checked_initial(scenario: Scenario, planner: str, initial: ArrayLike) -> Floats:
    if planner not in _TAKE_INITIAL:
        raise InputError(f"initial has no effect on {planner}. It is for dc and global.")
    flight = score(scenario, initial)
    if fault := flight.violation_details.get("arrival"):
        raise InputError(f"initial must lead from start to end, but {fault}.")
    return np.array(flight.trajectories if len(scenario.ends) > 1 else flight.trajectories[0])


def check_planner(planner: str, scenario: Scenario) -> None:
    """Raise `InputError` if the scenario has a fleet and the planner can't fly one."""
    if len(scenario.ends) > 1 and planner not in FOR_FLEETS:
        raise InputError(
            f"{scenario.name}: a fleet together with the planner {planner} is not supported. Use "
            f"one of {', '.join(FOR_FLEETS)}."
        )


def check_options(solver: str, gap: float, time_limit: float | None) -> None:
    """Raise `InputError` if one of these options of `plan` is invalid."""
    if solver.lower() not in SOLVERS:
        raise InputError(f"Unknown solver {solver!r}. {suggest(solver, SOLVERS)}")
    if not 0 < gap < 1:
        raise InputError(f"The gap must be above 0 and below 1; 0.01 is 1% (got {gap:g}).")
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"The time limit must be above 0 seconds (got {time_limit:g}).")
