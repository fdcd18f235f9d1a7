"""A search for a flight and branch and price for a bound, wherever prices couple the slots.

The two take turns by the work that each has done, and not by the clock. A time limit only cuts that
one sequence short, so more time never gives a higher bound.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from itertools import count

from planners.optimum.priced.goals import Score
from planners.optimum.priced.rounds import Rounds
from planners.optimum.priced.tree import Step
from planners.result import Progress, gap_between
from planners.search.flight_search import FlightSearch
from uav_env import Flight, Scenario
from uav_env.basics.clock import Deadline, OutOfTime
from uav_env.basics.jit import Floats


@dataclass(frozen=True)
class Params:
    """How the work is shared out. It is counted in about microseconds of one core."""

    work: float = 3e6  # The proof's first round does this much, for a flight of `usual_slots`.
    usual_slots: int = 50  # For a longer flight it grows, a little more slowly than the slots.
    most_growth: float = 2.5
    round_share: float = 0.4  # Another round begins if no more than this part of that is done.
    closest_gap: float = 1e-4  # The proof aims no closer than this to the best flight.
    follow_share: float = 0.2  # The search for flights goes on for this part of the proof's work.
    # The part is smaller once the gap is narrow, as there is then little left to find.
    narrow_follow_share: float = 0.07
    shadowed_follow_share: float = 0.6  # Among shadows, the proof's paths are the best starts.
    narrow_gap: float = 0.04


PARAMS = Params()


class BranchAndPrice:
    """After `run`, `best` is the best flight found and no legal flight exceeds `bound`.

    It begins with a `bound` that holds, and with `starts` (N + 1, 2) of which one is legal.
    """

    def __init__(
        self,
        scenario: Scenario,
        starts: list[Floats],
        bound: float,
        deadline: Deadline,
        progress: Progress,
    ) -> None:
        self._scenario = scenario
        self._starts = starts
        self._deadline = deadline
        self._progress = progress
        self._search = FlightSearch(scenario, deadline)
        self._exploring_work = 0.0
        self._turns = count(1)
        self.best: Flight | None = None
        self.history = self._search.history
        self.bound = bound

    @property
    def gap(self) -> float:
        return gap_between(self.best.score if self.best else self._search.score, self.bound)

    def run(self, gap: float, work: float = PARAMS.work) -> "BranchAndPrice":
        """Search until the relative `gap` is reached, or the deadline, or the end of the `work`.

        Under a time limit, it goes on after the `work` is done.
        """
        search = self._search
        search.start(*self._starts)
        search.work = 0.0
        growth = (self._scenario.flight.slots / PARAMS.usual_slots) ** 0.75
        work *= min(max(growth, 1.0), PARAMS.most_growth)
        self._report()
        if (
            self.gap > gap
            and self._scenario.link.falls_with_distance
            and not self._deadline.expired
        ):
            goal = Score(self._scenario, search.weights, search.leg_prices)
            rounds = Rounds(self._scenario, goal, self._deadline, self.bound, work)
            with suppress(OutOfTime):
                self._prove(rounds, gap, work)
        self.best = search.finished()
        return self

    def _report(self) -> None:
        self._progress(f"best {self._search.score:.3f}, bound {self.bound:.3f}")

    def _prove(self, rounds: Rounds, gap: float, work: float) -> None:
        """Finish the first round, and begin others while they are likely to end in time."""
        search = self._search
        if self._deadline.remaining_s < math.inf:
            work = math.inf
        self._tighten(rounds, gap, math.inf)
        while rounds.work < PARAMS.round_share * work and self.gap > gap:
            if self.bound < search.value * (1 + 2 * PARAMS.closest_gap):
                return
            if not rounds.begin_next(search.value):
                return
            self._tighten(rounds, gap, work)

    def _tighten(self, rounds: Rounds, gap: float, work: float) -> None:
        """Go on with this round of a proof of `gap`, until all rounds have cost this `work`."""
        search = self._search
        while self.gap > gap and rounds.work < work:
            if self._deadline.expired:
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
        if not self._scenario.link.is_smooth:
            return PARAMS.shadowed_follow_share
        return PARAMS.narrow_follow_share if self.gap < PARAMS.narrow_gap else PARAMS.follow_share

    def _look_for_flights(self, step: Step, work: float) -> None:
        """Half of this `work`, which counts from the start, goes to the proof's own paths."""
        search = self._search
        found = step.columns
        if found is not None and search.work - self._exploring_work < work / 2:
            weights = step.lagrangian.prices[-1, : len(self._scenario.users)]
            search.improve(found.points[0] + self._scenario.flight.start, weights, found.cell_m[0])
        while self._exploring_work < work / 2 and not self._deadline.expired:
            before = search.work
            search.explore(next(self._turns))
            self._exploring_work += max(search.work - before, 1000.0)
