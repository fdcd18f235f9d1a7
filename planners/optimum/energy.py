"""`global` under a battery or for the energy efficiency.

The problem without energy is solved first. Its bound still holds, and if its flight fits the
battery, that is the answer.
"""

import math
from dataclasses import replace

from planners.optimum.energy_goals import Goal, LeastEnergy, energy_range_j
from planners.optimum.lone import gain_rises, gap_missed, lone_optimum
from planners.optimum.priced_search import WORK, PricedSearch
from planners.result import Options, PlanResult, gap_between
from planners.search.flight_search import FlightSearch
from uav_env import Flight, Scenario, score
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats
from uav_env.motion.vehicle_spec import JOULES_PER_WH
from uav_env.simulation.first_plans import cheapest_route

_FIRST_SHARE = 0.4  # The problem without energy gets this part of a time limit.
_LEAST_GAP = 0.002  # The least battery is proved to within this, unless less is asked for.
# That gap is a fifth of the usual one, and round a wall it takes a finer sweep than `WORK` allows.
_LEAST_BATTERY_WORK = 3 * WORK


def energy_optimum(scenario: Scenario, options: Options) -> PlanResult:
    """The best flight and its bound, or a proof that there is none and the least battery."""
    deadline, utility = Deadline(options.time_limit), scenario.utility
    free = _without_battery(scenario, "sum-rate" if utility.is_per_joule else utility.name)
    least_j, most_j = energy_range_j(free)
    may_differ = utility.is_per_joule or scenario.energy.battery_j < most_j
    seconds = options.time_limit and options.time_limit * (_FIRST_SHARE if may_differ else 1)
    first = lone_optimum(free, replace(options, time_limit=seconds))
    bound = first.upper_bound
    if bound is not None and utility.is_per_joule:
        bound = utility.score(utility.scale * bound, least_j)
    if first.flight is None:
        return replace(first, upper_bound=bound)
    starts = [first.flight.trajectory]
    if (flight := score(scenario, starts[0])).feasible and not utility.is_per_joule:
        return replace(first, flight=flight)
    if not flight.feasible:
        cheapest = _least_energy(scenario, starts[0], options, deadline)
        if isinstance(cheapest, PlanResult):
            return cheapest if cheapest.proved_infeasible else replace(cheapest, upper_bound=bound)
        starts.append(cheapest.trajectory)
    finish = _priced_optimum if utility.is_separable else _fair_optimum
    return finish(scenario, starts, bound, options, deadline)


def _without_battery(scenario: Scenario, kind: str) -> Scenario:
    return scenario.replace(battery_wh=None, reserve_wh=0, kind=kind)


def _priced_optimum(
    scenario: Scenario,
    starts: list[Floats],
    bound: float | None,
    options: Options,
    deadline: Deadline,
) -> PlanResult:
    """The sum rate and the efficiency tighten the `bound` with a price. The last start is legal."""
    goal = Goal(scenario, deadline)
    first_bound = math.inf if bound is None else bound
    search = PricedSearch(scenario, goal, first_bound, deadline, options.progress)
    goal.search.start(*starts)
    assert goal.search.best
    search.offer(goal.search.best.trajectory)
    if bound is None:
        return PlanResult(search.best, message=gain_rises(scenario))
    search.run(options.gap)
    message = gap_missed(options, deadline) if search.gap > options.gap else ""
    return PlanResult(search.best, search.bound, tuple(search.history), message)


def _least_energy(
    scenario: Scenario, path: Floats, options: Options, deadline: Deadline
) -> Flight | PlanResult:
    """A flight that fits the battery, or else the result that says why there is none.

    `path` (N + 1, 2) is legal but for the battery.
    """
    free = _without_battery(scenario, "sum-rate")
    goal = LeastEnergy(free, scenario, deadline)
    search = PricedSearch(free, goal, goal.first_bound, deadline, lambda text: None)
    route = cheapest_route(free)
    paths = [path] if route is None else [route, path]
    for each in paths:
        search.offer(each)
    for each in paths:
        if not goal.is_settled(search.best, search.bound, False):
            options.progress("looking for the flight of least energy")
            search.improve(each)
    if scenario.link.falls_with_distance:
        search.run(min(options.gap, _LEAST_GAP), _LEAST_BATTERY_WORK)
    assert search.best is not None
    if (flight := score(scenario, search.best.trajectory)).feasible:
        return flight
    vehicle = scenario.vehicle
    needed = vehicle.battery_for(flight.energy_j)
    proved = f"{math.floor(1e4 / search.bound / JOULES_PER_WH) / 1e4:.10g}"
    if not goal.rules_out(search.bound):
        message = (
            f"No flight was found that fits the battery of {vehicle.battery_in_words}, and no "
            f"proof that there is none. One was found for a battery of {needed} Wh, and none "
            f"takes under {proved} Wh."
        )
        return PlanResult(None, message=message)
    reserve = f" with reserve_wh = {vehicle.reserve_wh:.10g}" if vehicle.reserve_wh else ""
    message = (
        f"The battery is too small. The least that works{reserve} is {needed} Wh, and battery_wh "
        f"is {vehicle.battery_wh:.10g}. Raise it to that. It is proved that no flight takes under "
        f"{proved} Wh."
    )
    return PlanResult(None, message=message, proved_infeasible=True)


def _fair_optimum(
    scenario: Scenario,
    starts: list[Floats],
    bound: float | None,
    options: Options,
    deadline: Deadline,
) -> PlanResult:
    """The other objectives keep the `bound` that has no battery. The last start is legal."""
    search = FlightSearch(scenario, deadline)
    search.start(*starts)
    flight = search.finished()
    assert flight
    if bound is None:
        return PlanResult(flight, message=gain_rises(scenario))
    message = ""
    if gap_between(flight.score, bound) > options.gap:
        message = "Under this objective the bound ignores the battery, so the gap may be wide."
    return PlanResult(flight, bound, message=message)
