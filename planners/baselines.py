"""The paper's schemes that optimise nothing."""

import math

from planners.paths import centroid, detour_path, straight_line
from planners.result import Options, PlanResult
from uav_env import Scenario, score
from uav_env.basics.clock import seconds_left
from uav_env.basics.errors import NoChargeError
from uav_env.basics.jit import Floats
from uav_env.motion.vehicle_spec import rounded_up_wh
from uav_env.simulation.first_plans import cheapest_route

_ASK_GLOBAL = "The planner 'global' finds a flight, or proves that there is none and says why."
NO_RATES = f"No flight was found that meets every minimum rate. {_ASK_GLOBAL}"
_BISECTIONS = 10


def no_route(cause: Exception | None = None) -> str:
    """The message for a search for routes that came back with none, or that raised `cause`."""
    if isinstance(cause, NoChargeError):
        return no_charge(cause.needed_j)
    if seconds_left() < math.inf:
        return "No route round the zones was found within the time limit. Raise it, or duration_s."
    return f"No route round the zones was found that fits in the time. {_ASK_GLOBAL}"


def no_charge(needed_j: float) -> str:
    """The message for a battery that is smaller than the cheapest route's `needed_j`."""
    needs = f"The cheapest that was found takes {rounded_up_wh(needed_j)} Wh."
    return f"No route was found that the battery is enough for. {needs} {_ASK_GLOBAL}"


def straight(scenario: Scenario, options: Options) -> PlanResult:
    """Fly from start to end at constant speed, whatever is in the way."""
    return PlanResult(score(scenario, straight_line(scenario)))


def detour(scenario: Scenario, options: Options) -> PlanResult:
    """Fly round the zones to the users' centroid and on to the end, at constant speed."""
    if (path := affordable_detour(scenario)) is None:
        return PlanResult(None, message=no_route())
    if (flight := score(scenario, path)).violations.get("energy"):
        return PlanResult(None, message=no_charge(flight.energy_j))
    return PlanResult(flight)


def affordable_detour(scenario: Scenario) -> Floats | None:
    """(N + 1, 2): the detour, shortened as far as the battery requires.

    Its goal moves from the centroid towards the middle of the straight line, by bisection. If no
    such detour fits, the result is the cheapest route that is known, even if that doesn't either.
    """
    energy, path = scenario.energy, detour_path(scenario)
    if path is None or not energy.has_battery or energy.total_j(path) <= energy.battery_j:
        return path
    middle, low, high, best = scenario.ends[0].mean(axis=0), 0.0, 1.0, None
    for _ in range(_BISECTIONS):
        share = (low + high) / 2
        path = detour_path(scenario, middle + share * (centroid(scenario) - middle))
        if path is not None and energy.total_j(path) <= energy.battery_j:
            low, best = share, path
        else:
            high = share
    return cheapest_route(scenario) if best is None else best
