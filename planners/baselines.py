"""The paper's schemes that optimise nothing."""

import math

from planners.paths import centroid, detour_path, straight_line
from planners.result import Options, PlanResult
from uav_env import Scenario, score
from uav_env.basics.clock import seconds_left
from uav_env.basics.jit import Floats
from uav_env.simulation.first_plans import cheapest_route

_ASK_GLOBAL = "The planner 'global' finds a flight, or proves that there is none and says why."
NO_RATES = f"No flight was found that meets every minimum rate. {_ASK_GLOBAL}"
_BISECTIONS = 10


def no_route(scenario: Scenario) -> str:
    """The message for a search for legal routes that came back with none."""
    if message := too_costly(scenario):
        return message
    if seconds_left() < math.inf:
        return "No route round the zones was found within the time limit. Raise it, or duration_s."
    return f"No route round the zones was found that fits in the time. {_ASK_GLOBAL}"


def too_costly(scenario: Scenario, advice: str = _ASK_GLOBAL) -> str:
    """The message if the cheapest known route breaks a limit on a leg cost, and else nothing."""
    costs = [cost for cost in scenario.leg_costs if cost.is_limited]
    if not costs or (paths := cheapest_route(scenario)) is None:
        return ""
    for cost in costs:
        taken = cost.of_paths(paths).max()
        if cost.is_exceeded_by(taken):
            return (
                f"No route was found that {cost.limit_in_words} is enough for. The cheapest that "
                f"was found takes {cost.amount_in_words(taken)}. {advice}"
            ).strip()
    return ""


def is_affordable(scenario: Scenario, paths: Floats) -> bool:
    """Whether `paths` (..., N + 1, 2) keep every limit on a leg cost."""
    return not any(cost.is_exceeded_by(cost.of_paths(paths)).any() for cost in scenario.leg_costs)


def straight(scenario: Scenario, options: Options) -> PlanResult:
    """Fly from start to end at constant speed, whatever is in the way."""
    return PlanResult(score(scenario, straight_line(scenario)))


def detour(scenario: Scenario, options: Options) -> PlanResult:
    """Fly round the zones to the users' centroid and on to the end, at constant speed."""
    path = affordable_detour(scenario)
    if path is None or not is_affordable(scenario, path):
        return PlanResult(None, message=no_route(scenario))
    return PlanResult(score(scenario, path))


def affordable_detour(scenario: Scenario) -> Floats | None:
    """(N + 1, 2): the detour, shortened as far as the limits on leg costs require.

    Its goal moves from the centroid towards the middle of the straight line, by bisection. If no
    such detour fits, the result is the cheapest route that is known, even if that doesn't either.
    """
    path = detour_path(scenario)
    if path is None or is_affordable(scenario, path):
        return path
    middle = scenario.ends[0].mean(axis=0)
    low, high = 0.0, 1.0
    best = None
    for _ in range(_BISECTIONS):
        share = (low + high) / 2
        path = detour_path(scenario, middle + share * (centroid(scenario) - middle))
        if path is not None and is_affordable(scenario, path):
            low = share
            best = path
        else:
            high = share
    return cheapest_route(scenario) if best is None else best
