"""The rounds of branch and price, each of which is a new tree with a lower threshold.

A threshold close to the bound drops many cells, which makes a proof several times cheaper. But the
bound can then never fall below it. So the first round has a budget of work, and raises its
threshold to the bound that it expects to reach with that. Each later round aims at a fixed part of
the gap that is left.
"""

import math

from planners.optimum.bounds.lagrangian import LagrangianRelaxation
from planners.optimum.search_tree import SearchTree, Step
from uav_env import Scenario
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats

_WATCHED = 0.1  # The first round spends this part of its budget before it forecasts.
_POWER = 2.5  # The forecast takes the work to grow as this power of one over the gap.
_SAVING = 2.5  # It takes work under a close threshold to go this many times as far.
_CHEAP_STEPS = 720  # A node is cheap to refine if the budget pays for so many sweeps of it.
_NEXT_GAP = 0.8  # Each later round aims at this part of the gap that is left.


class Rounds:
    """The proof so far. No legal flight scores more than `bound`, which never rises.

    `weights` (K,) are the first that each round tries. Work is counted in tiles swept.
    """

    def __init__(
        self, scenario: Scenario, deadline: Deadline, weights: Floats, bound: float, budget: float
    ) -> None:
        self._scenario, self._weights, self.bound = scenario, weights, bound
        self.relaxation = LagrangianRelaxation(scenario, deadline, bound)
        self._first_bound, self._small_tiles = bound, budget / _CHEAP_STEPS
        self._tree = self._new_tree()
        self._budget, self._earlier_work, self._threshold = budget, 0.0, 0.0

    @property
    def work(self) -> float:
        """What all rounds have cost."""
        return self._earlier_work + self._tree.work

    def step(self, value: float, goal: float) -> Step | None:
        """Price one node, or return None if this round is over.

        The best flight has this `value`, and no bound below `goal` is asked for.
        """
        if (done := min(self._tree.work / self._budget, 1.0)) >= _WATCHED:
            share = (done / (done + _SAVING * (1 - done))) ** (1 / _POWER)
            self._threshold = max(self._threshold, self.bound - (1 - share) * (self.bound - value))
        step = self._tree.step(max(self._threshold, goal), goal)
        self.bound = min(self.bound, self._tree.bound)
        return step

    def begin_next(self, value: float) -> bool:
        """Begin another round, and return True, unless the last was stopped by a cap on memory."""
        if not self._tree.is_exhausted:
            self._earlier_work, self._budget = self.work, math.inf
            self._threshold = value + _NEXT_GAP * (self.bound - value)
            self._tree = self._new_tree()
        return not self._tree.is_exhausted

    def _new_tree(self) -> SearchTree:
        """A tree that starts from the first bound, and not from the latest.

        Its nodes would otherwise all share that lower bound, so branching would seem to gain
        nothing, and the search would stop doing it.
        """
        return SearchTree(
            self._scenario, self.relaxation, self._weights, self._first_bound, self._small_tiles
        )
