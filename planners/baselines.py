"""The schemes that optimise nothing."""

import math
import zlib
from collections.abc import Callable

import numpy as np

from planners.paths import centroid, detour_path, straight_line
from planners.result import Options, PlanResult
from uav_env import Scenario, score
from uav_env.basics.clock import seconds_left
from uav_env.basics.errors import NoRouteError
from uav_env.basics.jit import Floats
from uav_env.problem.suites import member_for
from uav_env.simulation.first_plans import cheapest_route
from uav_env.simulation.options import EnvOptions
from uav_env.simulation.world import FIRST, World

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


def no_shielded_route(scenario: Scenario, error: NoRouteError) -> str:
    """The message if the shield finds no way to the end. For a fleet, its own names the cause."""
    return str(error) if scenario.fleet else no_route(scenario)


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


def random_actions(scenario: Scenario, options: Options) -> PlanResult:
    """Uniform actions under the shield, which is the floor for any agent. The layout seeds them."""
    rng = np.random.default_rng(zlib.crc32(scenario.user_table().tobytes()))
    return under_the_shield(scenario, lambda slot, places: rng.uniform(-1, 1, places.shape))


def under_the_shield(scenario: Scenario, act: Callable[[int, Floats], Floats]) -> PlanResult:
    """The flight whose actions (U, 2) are `act(slot, positions before it)`, for slots from 1 on."""
    try:
        world = World(scenario, 1, EnvOptions())
    except NoRouteError as error:
        return PlanResult(None, message=no_shielded_route(scenario, error))
    world.record()
    world.run(world.stages.reset, FIRST)
    for slot in range(1, scenario.flight.slots + 1):
        world.state.actions[0] = act(slot, world.state.outputs.positions[0])
        world.run(world.stages.step, FIRST)
    return PlanResult(score(scenario, world.flown(0)[1]), shielded_rate=world.shielded_rate(0))


def best_known(scenario: Scenario, options: Options) -> PlanResult:
    """The flight that a suite stores, which may have been found in hindsight."""
    if (member := member_for(scenario)) is None:
        return PlanResult(
            None, message="A flight is stored only for a suite's scenarios, unchanged."
        )
    flight = score(scenario, member.trajectory)
    return PlanResult(flight, hindsight=not scenario.is_known_at_takeoff)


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
