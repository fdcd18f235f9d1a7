"""Whether any flight keeps the limits on its leg costs, and if none does, the least that works."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from planners.optimum.priced.goals import Saving
from planners.optimum.priced.rounds import Rounds
from planners.result import Options, PlanResult
from planners.search.flight_search import thriftiest
from uav_env import Scenario, score
from uav_env.basics.clock import Deadline, OutOfTime
from uav_env.basics.jit import Floats
from uav_env.motion.leg_cost import LegCost
from uav_env.problem.scenario import without_limits
from uav_env.simulation.first_plans import cheapest_route


class Params(NamedTuple):
    """How hard the least cost is looked for."""

    gap: float = 0.002  # It is proved to within this, unless less is asked for.
    work: float = 3e7  # Without a time limit, that proof stops after about so many microseconds.
    aim: float = 0.9  # Cells are dropped up to this part of the gap.
    loose_slack: float = 0.1  # A relaxed path starts a search once its slack is under this part.
    finer: float = 0.6  # The next one waits until the cells are this much smaller.


PARAMS = Params()


def within_limits(
    scenario: Scenario, path: Floats, options: Options, deadline: Deadline
) -> Floats | PlanResult:
    """A legal path (N + 1, 2), or else the result that says why there is none.

    `path` is legal but for the limits. They are met one after the other.
    """
    limited = [cost for cost in scenario.leg_costs if cost.is_limited]
    for number, cost in enumerate(limited, 1):
        if not cost.is_exceeded_by(cost.of_paths(path)):
            continue
        options.progress(f"looking for the flight of least {cost.name}")
        relaxed = without_limits(scenario.replace(objective={}), limited[number:])
        search = _CheapestFlight(relaxed, cost, path, deadline)
        if scenario.link.falls_with_distance:
            with suppress(OutOfTime):
                search.prove(min(options.gap, PARAMS.gap))
        if not search.fits:
            return search.failure()
        path = search.path
    return path


class _CheapestFlight:
    """`path` takes least of a cost among the flights found, and none takes less than `floor`."""

    def __init__(self, scenario: Scenario, cost: LegCost, path: Floats, deadline: Deadline) -> None:
        self._scenario = scenario
        self._unlimited = without_limits(scenario, [cost])
        self._cost = cost
        self._deadline = deadline
        self._goal = Saving(scenario, cost)
        self.path = path
        self.floor = self._goal.most - self._goal.first_bound
        route = cheapest_route(scenario)
        self._improve([path] if route is None else [route, path])

    @property
    def taken(self) -> float:
        return float(self._cost.of_paths(self.path))

    @property
    def fits(self) -> bool:
        return not self._cost.is_exceeded_by(np.array(self.taken))

    @property
    def is_ruled_out(self) -> bool:
        return bool(self._cost.is_exceeded_by(np.array(self.floor * (1 - 1e-12))))

    def _improve(self, paths: list[Floats]) -> None:
        found = thriftiest(self._scenario, self._cost, paths, self._deadline)
        if self._cost.of_paths(found) < self.taken and score(self._unlimited, found).feasible:
            self.path = found

    def prove(self, gap: float) -> None:
        """Raise the floor until a flight fits, or none can and the floor is within `gap`."""
        scenario, goal = self._scenario, self._goal
        rounds = None
        work = PARAMS.work if self._deadline.remaining_s == math.inf else math.inf
        followed_m = math.inf
        while not (self.fits or (self.is_ruled_out and self.floor >= (1 - gap) * self.taken)):
            rounds = rounds or Rounds(scenario, goal, self._deadline, goal.first_bound, math.inf)
            if rounds.work > work or self._deadline.expired:
                return
            # The aim stays above the limit, or the floor could never show that no flight fits.
            excess = self.taken - self._cost.limit - self._cost.tolerance
            saved = goal.most - self.taken
            step = rounds.step(saved, saved + PARAMS.aim * min(gap * self.taken, excess))
            self.floor = goal.most - rounds.bound
            if step is None:
                return
            columns = step.columns
            if columns is None or columns.slack[0] > PARAMS.loose_slack * self.taken:
                continue
            if columns.cell_m[0] < PARAMS.finer * followed_m:
                followed_m = columns.cell_m[0]
                spec = scenario.flight
                self._improve([np.vstack([columns.points[0, :-1] + spec.start, spec.end])])

    def failure(self) -> PlanResult:
        """The result, once no flight has been found to fit."""
        cost = self._cost
        proved = f"no flight takes under {cost.floor_in_words(self.floor)}"
        if self.is_ruled_out:
            message = f"{cost.advice(self.taken)} It is proved that {proved}."
            return PlanResult(None, message=message, proved_infeasible=True)
        message = (
            f"No flight was found that fits {cost.limit_in_words}, and no proof that there is "
            f"none. One was found that takes {cost.amount_in_words(self.taken)}, and {proved}."
        )
        return PlanResult(None, message=message)
