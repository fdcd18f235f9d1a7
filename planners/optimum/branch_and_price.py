"""Branch and price, for any objective but the sum rate. docs/bound.md has the proof.

It sets out to prove that no flight beats a threshold, and on success tries a lower one. Any weights
w give a Lagrangian bound through each cell, and the cells that fall short are dropped. The pricing
problem is the longest path for w, whose totals give a subgradient g for a Polyak step:

    w ← w exp(−(bound − threshold) g / Σ w g²)

When few cells are dropped any more, it branches by cutting one stage's cells along a line.
"""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from planners.fixed_allocation import Candidate, candidate_of, quick_score
from planners.optimum.bounds.lagrangian import LagrangianRelaxation
from planners.optimum.bounds.relaxation import CellPath
from planners.optimum.branch_and_bound import MAX_TILES, BranchAndBound, leaves_to_split
from planners.optimum.heuristics.improvers import improver_for
from planners.optimum.heuristics.label_search import roadmap_paths
from planners.optimum.heuristics.weighted_sca import weighted_sca
from planners.paths import detour_path
from planners.result import Progress, gap_between
from planners.tours import tours
from uav_env import Flight, Scenario, score
from uav_env.basics.clock import Deadline, OutOfTime
from uav_env.basics.jit import Floats
from uav_env.objectives.utility import Utility

WORK = 1_500_000  # Without a time limit, it stops after sweeping this many tiles.
_ROUND_WORK, _STEP_WORK = 1500, 1500  # A round's overhead and an SCA step count as this many.
_NEXT_GAP = 0.75  # Each proof aims at this share of the gap before it.
_TILES_A_STAGE = 6.0  # This is divided by the gap that is aimed at.
_MOST_TILES, _MOST_BRANCHES = 100_000, 100  # These limits on what is held at once cap the memory.
_STAGES = 150  # A flight in many short slots is bounded in about this many stages.
_TOURS, _STEPS = 8, 80
_PATIENCE, _STALLED = 4, 0.85  # It branches if this many rounds leave this share of the cells.
_ANGLES = 0.1 + 0.6 * np.arange(5)  # The roadmaps' lattices are turned by these, in radians.
_LEAST_RISE = 3e-3  # A smaller rise in the score doesn't call for another roadmap.
_LIGHTEST = 1e-4
_SCOUTING_GAP, _SCOUTING_TILES = 0.05, 30_000


class _Branch(NamedTuple):
    relaxation: LagrangianRelaxation
    weights: Floats
    ceiling: float  # No flight through its cells scores more.


class BranchAndPrice:
    """After `run`, `best` is the best flight found and no legal flight exceeds `bound`."""

    def __init__(self, scenario: Scenario, deadline: Deadline, progress: Progress) -> None:
        self._scenario, self._deadline, self._progress = scenario, deadline, progress
        self._improver, self._utility = improver_for(scenario), scenario.utility
        self._candidate: Candidate | None = None
        self._work = self._sca_work = self._value = self._score = 0.0
        self._step_work = _STEP_WORK * max(1.0, scenario.flight.slots * len(scenario.users) / 400)
        self._most_work = math.inf
        self.best: Flight | None = None
        self.history: list[float] = []
        self.bound = math.inf

    @property
    def gap(self) -> float:
        return gap_between(self._score, self.bound) if self.best else math.inf

    def run(self, gap: float, work: float = WORK) -> "BranchAndPrice":
        """Search until the relative `gap` is reached. Under a time limit, `work` is ignored."""
        scenario, seconds = self._scenario, self._deadline.remaining_s
        self._most_work = work if seconds == math.inf else math.inf
        # Which flights are legal doesn't depend on the objective.
        plain = BranchAndBound(scenario.replace(objective={}), self._deadline, self._progress)
        plain.run(1.0)
        # In a city, a good flight for the sum rate is a start that finds the narrow areas of LoS.
        if not self._improver.trusts_tours and plain.best and self._deadline.remaining_s > 1:
            plain.run(_SCOUTING_GAP, _SCOUTING_TILES)
        offset, slope = self._utility.linear_bound(np.ones(len(scenario.users)))
        all_collected = self._utility.of(self._utility.data)
        self.bound = min(offset + slope * plain.bound, all_collected) * (1 + 1e-9)
        if plain.best is None:
            return self
        self._offer(quick_score(scenario, plain.best.trajectory))
        for path in self._starts(plain.best.trajectory):
            self._try(path)
            is_spent = self._sca_work > self._most_work or self._deadline.remaining_s < seconds / 2
            if is_spent and self._candidate:
                break
        self._search_roadmaps(_ANGLES, gap, seconds)
        # Tours ignore blockage, so in a city more starts come from the relaxation's paths.
        if not self._improver.trusts_tours:
            self._sca_work = 0.0
        with suppress(OutOfTime):
            self._tighten(gap)
        if not self._improver.trusts_tours:  # The proof may have led to new places to try.
            self._search_roadmaps(_ANGLES + 0.3, gap, seconds)
        if self._candidate:
            self._offer(score(scenario, self._candidate.flight.trajectory))
        return self

    def _starts(self, legal: Floats) -> Iterator[Floats]:
        yield from islice(tours(self._scenario), _TOURS)
        yield legal
        if (path := detour_path(self._scenario)) is not None:
            yield path

    def _search_roadmaps(self, angles: Floats, gap: float, seconds: float) -> None:
        """Tours know nothing of zones, shadows or movement, so they can miss the best route.

        Lattices at further angles are tried for as long as they lead to better flights.
        """
        scenario, misses = self._scenario, 0
        for angle in angles:
            if not self.best or self.gap <= gap or self._deadline.remaining_s < seconds / 2:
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

    def _tighten(self, gap: float) -> None:
        aim = 1.0
        while self.gap > gap:
            aim = max(_NEXT_GAP * min(aim, gap_between(self._value, self.bound)), 1e-4)
            # The aim is measured from fractions of subcarriers, which the bound can't rule out.
            enough = self._score / (1 - 0.98 * gap)
            if max(self._value / (1 - aim), enough) >= self.bound:
                return
            self._prove(enough, aim)

    def _prove(self, threshold: float, aim: float) -> None:
        """Lower `bound` to `threshold`, or to a gap of `aim` if that is higher."""
        spec, stride = self._scenario.flight, 1
        if self._scenario.is_still:  # Rates change little over a tenth of the altitude.
            stride = max(min(spec.slots // _STAGES, int(0.1 * spec.altitude_m / spec.step_m)), 1)
        tiles = int(min(_TILES_A_STAGE / aim * max(spec.slots / stride, 20), _MOST_TILES))
        equal = np.ones(len(self._scenario.users))
        weights = self._candidate.relaxed.weights if self._candidate else equal
        root = LagrangianRelaxation(self._scenario, stride, self._deadline)
        waiting = [_Branch(root, weights.clip(0.02), self.bound)]
        while waiting:
            (relaxation, weights, ceiling), cells = waiting.pop(), list[int]()
            paths: deque[Floats] = deque(maxlen=2 * _PATIENCE)
            while True:
                threshold = max(threshold, self._value / (1 - aim))
                relaxation.set_weights(weights)
                top = relaxation.solve()
                cell_path = relaxation.relaxed_path() if top > threshold else None
                ceilings, _ = relaxation.prune(threshold)
                ceiling = min(ceiling, float(ceilings[relaxation.roots].min()))
                others = (branch.ceiling for branch in waiting)
                self.bound = min(self.bound, max(threshold, ceiling, *others))
                self._spend(relaxation, len(waiting))
                if ceiling <= threshold:
                    break
                if cell_path is None:
                    raise OutOfTime
                totals = relaxation.totals(cell_path)
                paths.append(cell_path.path)
                if self._improver.is_promising(self._utility.of(totals), self._value, threshold):
                    self._follow(relaxation, cell_path, weights)
                weights = _subgradient_step(self._utility, weights, totals, top - threshold)
                kept = ceilings > -np.inf
                capacity = (tiles - int(np.count_nonzero(kept))) // 4
                capacity *= capacity > tiles / 16
                chosen = leaves_to_split(spec, relaxation.tiles, ceilings, top, threshold, capacity)
                cells = [] if chosen.any() else [*cells, relaxation.live_cells]
                relaxation.split(kept, chosen)
                is_stalled = len(cells) > _PATIENCE and cells[-1] > _STALLED * cells[-1 - _PATIENCE]
                if is_stalled and spec.slots > stride:
                    other_side = _branched(relaxation, np.array(paths))
                    waiting.append(_Branch(other_side, weights, ceiling))
                    paths.clear()
                    cells.clear()

    def _spend(self, relaxation: LagrangianRelaxation, branches: int) -> None:
        self._work += len(relaxation.tiles) + _ROUND_WORK
        self._progress(f"best {self._score:.3f}, bound {self.bound:.3f}")
        is_full = branches > _MOST_BRANCHES or relaxation.squares > MAX_TILES
        if self._deadline.expired or self._work > self._most_work or is_full:
            raise OutOfTime

    def _follow(
        self, relaxation: LagrangianRelaxation, cell_path: CellPath, weights: Floats
    ) -> None:
        """A relaxed path cuts corners. If it can't be repaired, the lattice path is tried."""
        if self._sca_work >= 0.4 * self._work:
            return
        cell_m = float(cell_path.cell_m.mean())
        path = self._improver.prepared(cell_path.path, weights, cell_m, self._deadline)
        self._sca_work += self._improver.preparing_steps * self._step_work
        if not self._try(path) and (lattice := relaxation.lattice_path()):
            self._try(lattice.path)

    def _try(self, path: Floats) -> bool:
        """Return whether it led to a legal flight."""
        deadline = Deadline(self._deadline.remaining_s / 4)  # The proof needs time too.
        most = int(np.clip(WORK / 2 / self._step_work, 12, _STEPS))
        start = candidate_of(self._scenario, path)
        candidate, steps = weighted_sca(self._improver, start, deadline, self._value, most)
        self._sca_work += steps * self._step_work
        if candidate and candidate.value > self._value:
            self._candidate, self._value = candidate, candidate.value
            self._offer(quick_score(self._scenario, candidate.flight.trajectory))
        return candidate is not None

    def _offer(self, flight: Flight) -> None:
        if self.best is None or flight.score > self._score:
            self.best, self._score = flight, flight.score
        self.history.append(self._score)


def _subgradient_step(utility: Utility, weights: Floats, totals: Floats, excess: float) -> Floats:
    """About the nearest weights at which a path with these totals would score `excess` less."""
    gradient = utility.bound_gradient(weights, totals)
    change = excess * gradient / (weights @ gradient**2 + 1e-300)
    weights = weights * np.exp(-change / max(1.0, 2 * float(np.abs(change).max())))
    return utility.normalised(weights).clip(_LIGHTEST, 1)


def _branched(relaxation: LagrangianRelaxation, paths: Floats) -> LagrangianRelaxation:
    """Cut across the stage in which the latest paths differ most."""
    slots = np.arange(relaxation.stride, paths.shape[1] - 1, relaxation.stride)
    slot = int(slots[paths[:, slots].var(axis=0).sum(axis=1).argmax()])
    middle = paths[:, slot].mean(axis=0)
    return relaxation.cut(slot, middle, np.linalg.svd(paths[:, slot] - middle)[2][0])
