"""Heuristics for a flight and branch and price for a bound, under any objective but the sum rate.

The two take turns by the work that each has done, and not by the clock. A time limit only cuts that
one sequence short, so more time never gives a higher bound.
"""

import math
from contextlib import suppress

import numpy as np

from planners.optimum.branch_and_bound import BranchAndBound
from planners.optimum.rounds import Rounds
from planners.optimum.search_tree import Step
from planners.result import Progress, gap_between
from planners.search.flight_search import FlightSearch
from uav_env import Flight, Scenario
from uav_env.basics.clock import Deadline, OutOfTime

WORK = 1_800_000  # The proof's first round does the work of sweeping this many tiles.
_ROOM = 0.4  # Another round begins if no more than this part of that work is done.
_CLOSEST = 1e-4  # The proof aims no closer than this relative gap to the best flight.
# The proof's paths are improved while that has had less than this share of the proof's work.
# The second share applies once the gap is narrow, as there is then little left to find.
_FOLLOW_SHARES = 0.8, 0.2
_WIDE_GAP = 0.05


class BranchAndPrice:
    """After `run`, `best` is the best flight found and no legal flight exceeds `bound`."""

    def __init__(self, scenario: Scenario, deadline: Deadline, progress: Progress) -> None:
        self._scenario, self._deadline, self._progress = scenario, deadline, progress
        self._search = FlightSearch(scenario, deadline)
        self._rounds: Rounds | None = None
        self._budget: float = WORK
        self.best: Flight | None = None
        self.history = self._search.history
        self.bound = math.inf

    @property
    def gap(self) -> float:
        flight = self.best or self._search.best
        return gap_between(flight.score, self.bound) if flight else math.inf

    def run(self, gap: float, work: float = WORK) -> "BranchAndPrice":
        """Search until the relative `gap` is reached, or the deadline, or the end of the `work`.

        Under a time limit, it goes on after the `work` is done.
        """
        scenario, utility = self._scenario, self._scenario.utility
        self._budget = work
        # Which flights are legal doesn't depend on the objective.
        plain = BranchAndBound(scenario.replace(objective={}), self._deadline, self._progress)
        plain.run(1.0)
        offset, slope = utility.linear_bound(np.ones(len(scenario.users)))
        self.bound = min(offset + slope * plain.bound, utility.of(utility.data)) * (1 + 1e-9)
        if plain.best is None:
            return self
        self._search.start(plain.best.trajectory)
        self._search.work = 0.0
        with suppress(OutOfTime):
            self._prove(gap, work)
            if self._deadline.remaining_s < math.inf:
                self._search.explore(0)
                self._prove(gap, math.inf)
        self.best = self._search.finished()
        return self

    def _prove(self, gap: float, work: float) -> None:
        """Finish this round, and begin others while they are likely to end within the `work`."""
        self._tighten(gap)
        while self._rounds and self._rounds.work < _ROOM * work and self.gap > gap:
            if self.bound < self._search.value * (1 + 2 * _CLOSEST):
                return
            if not self._rounds.begin_next(self._search.value):
                return
            self._tighten(gap, work)

    def _tighten(self, gap: float, work: float = math.inf) -> None:
        """Go on with this round of a proof of `gap`, until all rounds have cost this `work`."""
        search = self._search
        while not self._deadline.expired:
            if self.gap <= gap or (self._rounds.work if self._rounds else 0) >= work:
                return
            rounds = self._rounds = self._rounds or Rounds(
                self._scenario, self._deadline, search.weights.clip(0.02), self.bound, self._budget
            )
            # The bound can't rule out fractions of subcarriers, so it stays above their value.
            goal = max(search.score / (1 - 0.98 * gap), search.value * (1 + _CLOSEST))
            if (step := rounds.step(search.value, goal)) is None:
                return
            self.bound = min(self.bound, rounds.bound)
            self._progress(f"best {search.score:.3f}, bound {self.bound:.3f}")
            is_settled = self._scenario.link.is_smooth and self.gap < _WIDE_GAP
            if search.work < _FOLLOW_SHARES[int(is_settled)] * rounds.work:
                self._follow(rounds, step)
        raise OutOfTime

    def _follow(self, rounds: Rounds, step: Step) -> None:
        """A relaxed path cuts corners. If it can't be repaired, the lattice path is tried."""
        for is_relaxed in (True, False):
            if (found := rounds.relaxation.balanced_path(step.region, is_relaxed)) is None:
                return
            path = found[0] + self._scenario.flight.start
            if self._search.improve(path, step.weights, float(found[1].mean())):
                return
