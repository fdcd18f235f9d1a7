"""The rounds of branch and price, each of which is a new tree with a lower threshold.

A threshold close to the bound drops many cells, which makes a proof several times cheaper. But the
bound can then never fall below it. So the first round has a budget of work, and raises its
threshold to the bound that it expects to reach with that. Each later round aims at a fixed part of
the gap that is left.
"""

import math
from typing import NamedTuple

from planners.optimum.priced.goals import Goal
from planners.optimum.priced.relaxation import LagrangianRelaxation
from planners.optimum.priced.tree import SearchTree, Step
from uav_env import Scenario
from uav_env.basics.clock import Deadline


class Params(NamedTuple):
    """How the threshold is set."""

    watched_share: float = 0.18  # The first round forecasts after this part of its work.
    work_exponent: float = 2.5  # The forecast takes the work to grow as this power of 1 / gap.
    saving: float = 2.5  # It takes work under a close threshold to go this many times as far.
    # A narrow gap is mostly slack, which falls faster, so the forecast is then bolder.
    narrow_gap: float = 0.08
    narrow_saving: float = 4.0
    next_gap: float = 0.8  # Each later round aims at this part of the gap that is left.


PARAMS = Params()


class Rounds:
    """The proof so far. No legal flight has a higher value than `bound`, which never rises.

    Work is counted as in `SearchTree`, and the first round has a `budget` of it.
    """

    def __init__(
        self, scenario: Scenario, goal: Goal, deadline: Deadline, bound: float, budget: float
    ) -> None:
        self._scenario = scenario
        self._goal = goal
        self._first_bound = bound
        self._budget = budget
        self._earlier_work = 0.0
        self._threshold = 0.0
        self.bound = bound
        self._relaxation = LagrangianRelaxation(scenario, deadline, bound)
        self._tree = self._new_tree()

    @property
    def work(self) -> float:
        """What all rounds have cost."""
        return self._earlier_work + self._tree.work

    def step(self, value: float, aim: float) -> Step | None:
        """Sweep one node, or return None if this round is over.

        The best flight has this `value`, and no bound below `aim` is asked for.
        """
        if self._tree.work + self._tree.next_work > self._budget:
            return None
        done = self._tree.work / self._budget
        if done >= PARAMS.watched_share:
            is_narrow = self.bound < (1 + PARAMS.narrow_gap) * value
            saving = PARAMS.narrow_saving if is_narrow else PARAMS.saving
            share = (done / (done + saving * (1 - done))) ** (1 / PARAMS.work_exponent)
            self._threshold = max(self._threshold, value + share * (self.bound - value))
        step = self._tree.step(max(self._threshold, aim), aim)
        self.bound = min(self.bound, self._tree.bound)
        return step

    def begin_next(self, value: float) -> bool:
        """Begin another round, and return True, unless the last was stopped by a cap on memory."""
        if self._tree.is_exhausted:
            return False
        self._earlier_work = self.work
        self._budget = math.inf
        self._threshold = value + PARAMS.next_gap * (self.bound - value)
        self._tree = self._new_tree()
        return True

    def _new_tree(self) -> SearchTree:
        """A tree that starts from the first bound, and not from the latest.

        Its nodes would otherwise all share that lower bound, so branching would seem to gain
        nothing, and the search would stop doing it.
        """
        return SearchTree(self._scenario, self._goal, self._relaxation, self._first_bound)
