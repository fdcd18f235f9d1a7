"""Heuristics for a flight and branch and price for a bound, under any objective but the sum rate.

The two take turns by the work that each has done, and not by the clock. A time limit only cuts that
one sequence short, so more time never gives a higher bound.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from planners.fixed_allocation import Candidate, candidate_of, quick_score
from planners.optimum.branch_and_bound import BranchAndBound
from planners.optimum.rounds import Rounds
from planners.optimum.search_tree import Step
from planners.paths import detour_path
from planners.result import Progress, gap_between
from planners.search.improvers import improver_for
from planners.search.label_search import roadmap_paths
from planners.search.weighted_sca import weighted_sca
from planners.tours import tours
from uav_env import Flight, Scenario, score
from uav_env.basics.clock import Deadline, OutOfTime
from uav_env.basics.jit import Floats

WORK = 1_800_000  # The proof's first round does the work of sweeping this many tiles.
_ROOM = 0.4  # Another round begins if no more than this part of that work is done.
_CLOSEST = 1e-4  # The proof aims no closer than this relative gap to the best flight.
_STEP_WORK, _MOST_SCA_WORK = 1500, 750_000  # These are for a step of SCA, and for one start.
_EARLY_SHARE = 0.2  # While starts are tried, the proof gets this much work for each of theirs.
# The proof's paths are improved while SCA has had less than this much work for each of the proof's.
# The second share applies once the gap is narrow, as there is then little left for SCA to find.
_FOLLOW_SHARES = 0.4, 0.1
_TOURS, _STEPS = 8, 80
_ANGLES = 0.1 + 0.6 * np.arange(5)  # The roadmaps' lattices are turned by these, in radians.
_WIDE_GAP = 0.025  # Roadmaps are searched if half of the proof leaves a wider gap than this.
_LEAST_RISE = 3e-3  # A smaller rise in the score doesn't call for another roadmap.
_SCOUTING_GAP, _SCOUTING_TILES = 0.05, 30_000


class BranchAndPrice:
    """After `run`, `best` is the best flight found and no legal flight exceeds `bound`."""

    def __init__(self, scenario: Scenario, deadline: Deadline, progress: Progress) -> None:
        self._scenario, self._deadline, self._progress = scenario, deadline, progress
        self._improver, self._utility = improver_for(scenario), scenario.utility
        self._candidate: Candidate | None = None
        self._rounds: Rounds | None = None
        self._budget: float = WORK
        self._sca_work = self._value = self._score = 0.0
        self._step_work = _STEP_WORK * max(1.0, scenario.flight.slots * len(scenario.users) / 400)
        self.best: Flight | None = None
        self.history: list[float] = []
        self.bound = math.inf

    @property
    def gap(self) -> float:
        return gap_between(self._score, self.bound) if self.best else math.inf

    def run(self, gap: float, work: float = WORK) -> "BranchAndPrice":
        """Search until the relative `gap` is reached, or the deadline, or the end of the `work`.

        Under a time limit, it goes on after the `work` is done.
        """
        scenario, self._budget = self._scenario, work
        # Which flights are legal doesn't depend on the objective.
        plain = BranchAndBound(scenario.replace(objective={}), self._deadline, self._progress)
        plain.run(1.0)
        offset, slope = self._utility.linear_bound(np.ones(len(scenario.users)))
        all_collected = self._utility.of(self._utility.data)
        self.bound = min(offset + slope * plain.bound, all_collected) * (1 + 1e-9)
        if plain.best is None:
            return self
        self._offer(quick_score(scenario, plain.best.trajectory))
        with suppress(OutOfTime):
            self._search(plain, gap)
            if self._deadline.remaining_s < math.inf:
                self._search_roadmaps(_ANGLES + 0.15, gap)
                self._prove(gap, math.inf)
        scored = score(scenario, self._candidate.flight.trajectory) if self._candidate else None
        if scored:
            self._offer(scored)
        if self.best and self.best is not scored:  # Its allocation was only rounded quickly.
            self.best = score(scenario, self.best.trajectory)
            self._score = self.best.score
        return self

    def _search(self, plain: BranchAndBound, gap: float) -> None:
        for path in self._starts(plain):
            self._try(path)
            self._tighten(gap, _EARLY_SHARE * self._sca_work, follows=False)
            if self._sca_work > self._budget and self._candidate:
                break
        if self._improver.trusts_tours:  # A tour is then usually the best, so roadmaps can wait.
            self._tighten(gap, self._budget / 2)
            self._search_roadmaps(_ANGLES, max(gap, _WIDE_GAP))
            self._prove(gap, self._budget)
            return
        self._search_roadmaps(_ANGLES, gap)
        # Tours ignore blockage, so in a city more starts come from the relaxation's paths.
        self._sca_work = 0.0
        self._prove(gap, self._budget)
        self._search_roadmaps(_ANGLES + 0.3, gap)  # The proof may have led to new places to try.

    def _starts(self, plain: BranchAndBound) -> Iterator[Floats]:
        yield from islice(tours(self._scenario), _TOURS)
        # In a city, a good flight for the sum rate is a start that finds the narrow areas of LoS.
        if not self._improver.trusts_tours:
            plain.run(_SCOUTING_GAP, _SCOUTING_TILES)
        assert plain.best
        yield plain.best.trajectory
        if (path := detour_path(self._scenario)) is not None:
            yield path

    def _search_roadmaps(self, angles: Floats, gap: float) -> None:
        """Tours know nothing of zones, shadows or movement, so they can miss the best route.

        Lattices at further angles are tried for as long as they lead to better flights.
        """
        scenario, misses = self._scenario, 0
        for angle in angles:
            if not self.best or self.gap <= gap or self._deadline.expired:
                return
            before = self._value
            paths = roadmap_paths(scenario, self._improver.obstacles, self.best.trajectory, angle)
            candidates = [candidate_of(scenario, path) for path in paths]
            if candidates:
                self._try(max(candidates, key=lambda candidate: candidate.value).flight.trajectory)
            misses += self._value < (1 + _LEAST_RISE) * before
            # In a city one miss is forgiven, as a lattice hits narrow areas of LoS by chance.
            if misses > (not self._improver.trusts_tours):
                return

    def _prove(self, gap: float, work: float) -> None:
        """Finish this round, and begin others while they are likely to end within the `work`."""
        self._tighten(gap)
        while self._rounds and self._rounds.work < _ROOM * work and self.gap > gap:
            if self.bound < self._value * (1 + 2 * _CLOSEST):
                return
            if not self._rounds.begin_next(self._value):
                return
            self._tighten(gap, work)

    def _tighten(self, gap: float, work: float = math.inf, follows: bool = True) -> None:
        """Go on with this round of a proof of `gap`, until all rounds have cost this `work`."""
        while not self._deadline.expired:
            if self.gap <= gap or (self._rounds.work if self._rounds else 0) >= work:
                return
            rounds = self._rounds = self._rounds or self._first_round()
            # The bound can't rule out fractions of subcarriers, so it stays above their value.
            goal = max(self._score / (1 - 0.98 * gap), self._value * (1 + _CLOSEST))
            if (step := rounds.step(self._value, goal)) is None:
                return
            self.bound = min(self.bound, rounds.bound)
            self._progress(f"best {self._score:.3f}, bound {self.bound:.3f}")
            is_settled = self._improver.trusts_tours and self.gap < 2 * _WIDE_GAP
            if follows and self._sca_work < _FOLLOW_SHARES[is_settled] * rounds.work:
                self._follow(rounds, step)
        raise OutOfTime

    def _first_round(self) -> Rounds:
        equal = np.ones(len(self._scenario.users))
        weights = self._candidate.relaxed.weights.clip(0.02) if self._candidate else equal
        return Rounds(self._scenario, self._deadline, weights, self.bound, self._budget)

    def _follow(self, rounds: Rounds, step: Step) -> None:
        """A relaxed path cuts corners. If it can't be repaired, the lattice path is tried."""
        if (found := rounds.relaxation.balanced_path(step.region)) is None:
            return
        path, cell_m = self._on_the_map(found[0]), float(found[1].mean())
        path = self._improver.prepared(path, step.weights, cell_m, self._deadline)
        self._sca_work += self._improver.preparing_steps * self._step_work
        if not self._try(path) and (found := rounds.relaxation.balanced_path(step.region, False)):
            self._try(self._on_the_map(found[0]))

    def _on_the_map(self, points: Floats) -> Floats:
        return np.vstack([points[:-1] + self._scenario.flight.start, self._scenario.flight.end])

    def _try(self, path: Floats) -> bool:
        """Return whether it led to a legal flight."""
        most = int(np.clip(_MOST_SCA_WORK / self._step_work, 12, _STEPS))
        start = candidate_of(self._scenario, path)
        candidate, steps = weighted_sca(self._improver, start, self._deadline, self._value, most)
        self._sca_work += steps * self._step_work
        if candidate and candidate.value > self._value:
            self._candidate, self._value = candidate, candidate.value
            self._offer(quick_score(self._scenario, candidate.flight.trajectory))
        return candidate is not None

    def _offer(self, flight: Flight) -> None:
        if self.best is None or flight.score > self._score:
            self.best, self._score = flight, flight.score
        self.history.append(self._score)
