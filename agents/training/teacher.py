"""A planner as a teacher: what it would do in the states that an agent visits.

Planning anew in every slot would be slow, so a plan is kept while the agent stays near it. Once the
agent has strayed, the teacher plans the rest of the flight from where the agent is.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

import planners
from planners.search.local_search import LocalSearch
from planners.search.problem import Candidate, Problem
from uav_env import Family, InputError, Scenario
from uav_env.basics.clock import Deadline
from uav_env.basics.errors import suggest
from uav_env.basics.jit import Floats


@dataclass(frozen=True)
class Params:
    """When the teacher plans again, and how."""

    near_steps: float = 0.6  # This near to a plan, the way to its next point is still good advice.
    slots_between_plans: int = 6
    sca_steps: int = 5  # Under a fair objective, these adapt the last plan.


PARAMS = Params()


class Advice(NamedTuple):
    """What the teacher does in the next slot."""

    move: Floats  # (2,), in steps
    shares: Floats  # (K,): each user's share of the subcarriers


def check_teacher(planner: str, gap: float | None, source: Scenario | Family) -> None:
    """Raise `InputError` unless this planner can teach in `source`, with this `gap`."""
    if planner not in planners.PLANNERS:
        raise InputError(f"Unknown teacher {planner!r}. {suggest(planner, planners.PLANNERS)}")
    if not 0 < (gap or 0) < 1:
        raise InputError(f"teacher_gap must be above 0 and below 1 (got {gap!r}).")
    if source.fleet or not source.is_time_invariant or source.counts_energy:
        raise InputError(
            f"{source.name}: a teacher plans again from the agent's position, which it can't do "
            "for a fleet, with movement or fading, or where energy counts. Leave --teacher out."
        )


class Teacher:
    """The teacher of one episode. `global` stops at the relative `gap`."""

    def __init__(self, scenario: Scenario, planner: str, gap: float) -> None:
        self._scenario = scenario
        self._planner = planner
        self._gap = gap
        self._plan: Candidate | None = None
        self._planned_at = -PARAMS.slots_between_plans

    def advise(self, slot: int, position: Floats, totals: Floats) -> Advice | None:
        """The advice after `slot` slots, with the users' `totals` (K,), or None if it has none."""
        spec = self._scenario.flight
        left = spec.slots - slot
        may_plan = slot >= self._planned_at + PARAMS.slots_between_plans
        if may_plan and not self._is_near(left, position):
            self._plan = self._replan(left, position, totals) or self._plan
            self._planned_at = slot
        if not self._plan or not self._is_near(left, position):
            return None
        move = (self._plan.paths[0, -left] - position) / spec.step_m
        counts = self._plan.relaxed.counts[-left]
        return Advice(move / max(np.linalg.norm(move), 1.0), counts / max(counts.sum(), 1.0))

    def _is_near(self, left: int, position: Floats) -> bool:
        if self._plan is None:
            return False
        apart_m = np.linalg.norm(self._plan.paths[0, -left - 1] - position)
        return bool(apart_m <= PARAMS.near_steps * self._scenario.flight.step_m)

    def _replan(self, left: int, position: Floats, totals: Floats) -> Candidate | None:
        scenario = self._scenario
        try:
            rest = scenario.replace(start=position, duration_s=left * scenario.flight.slot_s)
        except ValueError:  # Without the shield, an agent can fly into a zone or out of reach.
            return None
        if self._plan is None or scenario.utility.is_separable:
            flight = planners.plan(rest, self._planner, gap=self._gap).flight
            return Candidate.of(flight) if flight and flight.feasible else None
        # No scenario can state what users already have, so the last plan is adapted to that.
        path = np.vstack([position, self._plan.paths[0, -left:]])
        start = Candidate(replace(Problem.of(rest), past_totals=totals), path[None])
        found = LocalSearch(start.problem, Deadline()).climbed(start, PARAMS.sca_steps)
        return found if found.is_legal else None
