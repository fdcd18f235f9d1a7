"""The paper's schemes that optimise nothing."""

import math

from planners.paths import detour_path, straight_line
from planners.result import Options, PlanResult
from uav_env import Scenario, score
from uav_env.basics.clock import seconds_left

_ASK_GLOBAL = "The planner 'global' finds a flight, or proves that there is none and says why."
NO_RATES = f"No flight was found that meets every minimum rate. {_ASK_GLOBAL}"


def no_route() -> str:
    """The message for a search for routes that came back with none."""
    if seconds_left() < math.inf:
        return "No route round the zones was found within the time limit. Raise it, or duration_s."
    return f"No route round the zones was found that fits in the time. {_ASK_GLOBAL}"


def straight(scenario: Scenario, options: Options) -> PlanResult:
    """Fly from start to end at constant speed, whatever is in the way."""
    return PlanResult(score(scenario, straight_line(scenario)))


def detour(scenario: Scenario, options: Options) -> PlanResult:
    """Fly round the zones to the users' centroid and on to the end, at constant speed."""
    if (path := detour_path(scenario)) is None:
        return PlanResult(None, message=no_route())
    return PlanResult(score(scenario, path))
