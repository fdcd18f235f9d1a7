"""A search for a flight and branch and price for a bound, wherever prices couple the slots.

The two take turns by the work that each has done, and not by the clock. A time limit only cuts that
one sequence short, so more time never gives a higher bound.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

from planners.optimum.outcomes import outcome
from planners.optimum.priced.goals import Score, first_bound
from planners.optimum.priced.limits import within_limits
from planners.optimum.priced.rounds import Rounds
from planners.optimum.priced.tree import Step
from planners.optimum.separable.branch_and_bound import BranchAndBound
from planners.result import Options, PlanResult, gap_between
from planners.search.flight_search import FlightSearch
from planners.search.local_search import Hint
from uav_env import Scenario, score
from uav_env.basics.clock import Deadline, OutOfTime
from uav_env.problem.scenario import without_limits


class Params(NamedTuple):
    """How the work is shared out. It is counted in about microseconds of one core."""

    plain_share: float = 0.4  # Of a time limit, for the plain problem if it is solved in full.
    work: float = 3e6  # The proof's first round does this much, for a flight of `usual_slots`.
    usual_slots: int = 50  # For a longer flight it grows, a little more slowly than the slots.
    most_growth: float = 2.5
    round_share: float = 0.55  # Another round begins if no more than this part of that is done.
    closest_gap: float = 1e-4  # The proof aims no closer than this to the best flight.
    follow_share: float = 0.2  # The search for flights goes on for this part of the proof's work.
    # The part is smaller once the gap is narrow, as there is then little left to find.
    narrow_follow_share: float = 0.03
    shadowed_follow_share: float = 0.6  # Among shadows, the proof's paths are the best starts.
    narrow_gap: float = 0.08


PARAMS = Params()


def priced_optimum(scenario: Scenario, options: Options, work: float = PARAMS.work) -> PlanResult:
    """The best flight and its bound, or a proof that there is no flight.

    The plain problem, which is the sum rate with no limits, gives a first flight and a first bound.
    Without a time limit, the proof stops after about this much `work`, in microseconds.
    """
    deadline = Deadline(options.time_limit)
    plain = without_limits(scenario.replace(objective={}), scenario.leg_costs)
    is_separable = scenario.utility.is_separable
    own = Deadline(PARAMS.plain_share * deadline.remaining_s) if is_separable else deadline
    first = BranchAndBound(plain, own, options.progress, options.initial)
    first.run(options.gap if is_separable else 1.0)
    bound = first_bound(scenario, first.bound)
    if first.best is None:
        limit = deadline if bound == -math.inf else own
        return outcome(plain, PlanResult(None, bound), options, limit)
    starts = [first.best.trajectory]
    flight = score(scenario, starts[0]) if is_separable else None
    if flight and flight.feasible and gap_between(flight.score, bound) <= options.gap:
        return outcome(scenario, PlanResult(flight, bound, tuple(first.history)), options, deadline)
    legal = within_limits(scenario, starts[0], options, deadline)
    if isinstance(legal, PlanResult):
        has_bound = scenario.link.falls_with_distance and not legal.proved_infeasible
        return replace(legal, upper_bound=bound if has_bound else None)
    if legal is not starts[0]:
        starts.append(legal)
    if options.initial is not None:
        starts.append(options.initial)
    search = FlightSearch(scenario, deadline)
    search.start(*starts)
    bound = _BranchAndPrice(scenario, search, options, bound).run(work)
    flight = search.finished() or score(scenario, legal)
    return outcome(scenario, PlanResult(flight, bound, tuple(search.history)), options, deadline)


@dataclass
class _BranchAndPrice:
    """Lowers a `bound` that holds, while a `search` that has a legal flight looks for better."""

    scenario: Scenario
    search: FlightSearch
    options: Options
    bound: float
    _exploring_work = 0.0
    _turn = 0

    @property
    def gap(self) -> float:
        return gap_between(self.search.score, self.bound)

    def run(self, work: float) -> float:
        """The bound at the asked gap or the deadline. With no deadline, it stops after `work`."""
        scenario, search = self.scenario, self.search
        search.work = 0.0
        growth = (scenario.flight.slots / PARAMS.usual_slots) ** 0.75
        work *= min(max(growth, 1.0), PARAMS.most_growth)
        self._report()
        may_prove = scenario.link.falls_with_distance and not search.deadline.expired
        if may_prove and self.gap > self.options.gap:
            goal = Score(scenario, search.weights, search.leg_prices)
            rounds = Rounds(scenario, goal, search.deadline, self.bound, work)
            with suppress(OutOfTime):
                self._prove(rounds, work if search.deadline.remaining_s == math.inf else math.inf)
        return self.bound

    def _report(self) -> None:
        self.options.progress(f"best {self.search.score:.3f}, bound {self.bound:.3f}")

    def _prove(self, rounds: Rounds, work: float) -> None:
        """Finish the first round, and begin others while they are likely to end in time."""
        self._tighten(rounds, math.inf)
        while rounds.work < PARAMS.round_share * work and self.gap > self.options.gap:
            is_close = self.bound < self.search.value * (1 + 2 * PARAMS.closest_gap)
            if is_close or not rounds.begin_next(self.search.value):
                return
            self._tighten(rounds, work)

    def _tighten(self, rounds: Rounds, work: float) -> None:
        """Go on with this round, until all rounds have cost this `work`."""
        search = self.search
        gap = self.options.gap
        while self.gap > gap and rounds.work < work:
            if search.deadline.expired:
                raise OutOfTime
            # The bound can't rule out fractions of subcarriers, so it stays above their value.
            aim = max(search.score / (1 - 0.98 * gap), search.value * (1 + PARAMS.closest_gap))
            step = rounds.step(search.value, aim)
            if step is None:
                return
            self.bound = min(self.bound, rounds.bound)
            self._report()
            self._look_for_flights(step, self._follow_share * rounds.work)

    @property
    def _follow_share(self) -> float:
        if not self.scenario.link.is_smooth:
            return PARAMS.shadowed_follow_share
        return PARAMS.narrow_follow_share if self.gap < PARAMS.narrow_gap else PARAMS.follow_share

    def _look_for_flights(self, step: Step, work: float) -> None:
        """Half of this `work`, which counts from the start, goes to the proof's own paths."""
        search = self.search
        found = step.columns
        if found is not None and search.work - self._exploring_work < work / 2:
            weights = step.lagrangian.prices[-1, : len(self.scenario.users)]
            path = found.points[0] + self.scenario.flight.start
            search.improve(path, Hint(weights, found.cell_m[0]))
        while self._exploring_work < work / 2 and not search.deadline.expired:
            before = search.work
            self._turn += 1
            search.explore(self._turn)
            self._exploring_work += max(search.work - before, 1000.0)
