"""Spatial branch and bound on the sum rate. docs/bound.md has the proof.

Each round bounds the flights through every cell, as forward value + backward value − the cell's
reward. It drops the cells that can't beat the best flight so far, and quarters the most promising.
"""

import math
from contextlib import suppress

import numpy as np

from planners.optimum.bounds.cell_rewards import reward_model
from planners.optimum.bounds.enclosure import enclosure
from planners.optimum.bounds.relaxation import CellPath, Relaxation
from planners.optimum.bounds.stage_quadtrees import SLACK_M
from planners.paths import constant_speed, dash, resampled, straight_line
from planners.result import Progress, gap_between
from planners.search.improvers import improver_for
from planners.search.sca import TargetAllocation
from uav_env import Flight, FlightSpec, Scenario, score
from uav_env.basics.clock import Deadline, OutOfTime, limited_to
from uav_env.basics.jit import Bools, Floats, Records

MAX_TILES = 2_500_000  # All stages together hold at most this many at once: about 1 GB.
_WORK = 12  # All rounds together may hold this many times as many.
_CHEAP_TILES = 350  # Below this many for each slot, the search goes on past the asked gap.
_AIM = 0.1  # It then aims at this share of that gap.
_STALLED = 0.97  # A gap that is small enough ends the search if a round leaves this share of it.
_FEW_SLOTS = 100
_STAGES = 500  # A long flight in a still world is first bounded in about this many stages.
_SPLIT_SHARE, _SPLIT_LEAST = 0.2, 20  # A round splits this share of leaves, or this many a slot.


class BranchAndBound:
    """After `run`, `best` is the best flight found and no legal flight exceeds `bound`.

    A bound of minus infinity proves that there is none.
    """

    def __init__(self, scenario: Scenario, deadline: Deadline, progress: Progress) -> None:
        self._scenario, self._deadline, self._progress = scenario, deadline, progress
        self._improver, self._model = improver_for(scenario), reward_model(scenario)
        self._score = 0.0
        self.best: Flight | None = None
        self.history: list[float] = []
        self.bound = scenario.flight.slots * self._model.peak

    @property
    def gap(self) -> float:
        return gap_between(self._score, self.bound) if self.best else math.inf

    def run(self, gap: float, max_tiles: int = MAX_TILES) -> "BranchAndBound":
        """Search until the relative `gap` is reached. A `gap` of 1 asks for any legal flight."""
        spec = self._scenario.flight
        self._offer(score(self._scenario, straight_line(self._scenario)))
        if math.dist(spec.start, spec.end) > spec.slots * (spec.step_m + SLACK_M):
            self.bound = -math.inf
            return self
        self._seed(gap)
        if self.bound == -math.inf or (self.best and gap >= 1):
            return self
        with suppress(OutOfTime):
            for stride in self._strides():
                self._refine(stride, gap, max_tiles)
                if self.gap <= gap or self.bound == -math.inf:
                    break
        return self

    def _seed(self, gap: float) -> None:
        scenario, spec = self._scenario, self._scenario.flight
        if self.best is None:
            # In a maze, branch and bound may find a flight sooner, so it keeps half of the time.
            with limited_to(self._deadline.remaining_s / 2):
                route = constant_speed(scenario)
            if route is not None:
                self._offer(score(scenario, route))
            elif enclosure(scenario):
                self.bound = -math.inf
                return
        if self.best and gap >= 1 and self._deadline.remaining_s < math.inf:
            return  # Any flight will do, and the caller has better uses for the time.
        if spec.slots > 2 * _FEW_SLOTS:  # Cells as fine as a step are far off: plan in long slots.
            merged = scenario.replace(slot_s=spec.duration_s / _FEW_SLOTS)
            search = BranchAndBound(merged, self._deadline, lambda text: None)
            if rough := search.run(0.03, 50_000).best:
                self._try(resampled(rough.trajectory, spec.slots))

    def _strides(self) -> list[int]:
        """The slots in a stage, for each search. Long stages are quick, and short ones precise."""
        longest = self._scenario.flight.slots // _STAGES if self._model.is_time_invariant else 1
        return [stride for stride in (longest, longest // 4) if stride > 1] + [1]

    def _refine(self, stride: int, gap: float, max_tiles: int) -> None:
        relaxation, spec = Relaxation(self._scenario, stride, self._deadline), self._scenario.flight
        dropped, work = -math.inf, 0  # No flight through a dropped cell exceeds `dropped`.
        while work < _WORK * max_tiles:
            top, gap_before, tiles = relaxation.solve(), self.gap, len(relaxation.tiles)
            self.bound, work = min(self.bound, max(top, dropped)), work + max(tiles, 1000)
            cells_a_stage = 0.0
            if self.gap > _AIM * gap and (relaxed := relaxation.relaxed_path()):
                cells_a_stage = stride * spec.step_m / max(relaxed.cell_m.mean(), SLACK_M)
                self._improve(relaxation, relaxed, cells_a_stage, gap_before)
            self.history.append(self._score)
            self._progress(f"{tiles:,} tiles, best {self._score:.2f}, bound {self.bound:.2f}")
            is_cheap = tiles < _CHEAP_TILES * min(spec.slots, _FEW_SLOTS)
            aim = 1.0 if gap >= 1 else gap * (_AIM if is_cheap else 0.9)
            # With cells this fine, what is left of the gap comes from the length of the stages.
            if self.gap <= aim or top <= dropped or (stride > 1 and cells_a_stage > 6):
                return
            if not is_cheap and _STALLED * gap_before < self.gap <= gap:
                return
            if self._deadline.expired:
                raise OutOfTime
            ceilings, floor = relaxation.prune(self._score / (1 - 0.8 * aim))
            # Every flight passes every stage, and the two sweeps may rule out different ones.
            top, dropped = float(ceilings[relaxation.roots].min()), max(dropped, floor)
            self.bound, kept = min(self.bound, max(top, dropped)), ceilings > -np.inf
            if self.gap <= aim or top == -np.inf:
                return
            capacity = (max_tiles - int(np.count_nonzero(kept))) // 4
            chosen = leaves_to_split(spec, relaxation.tiles, ceilings, top, self._score, capacity)
            if not chosen.any():
                return
            relaxation.split(kept, chosen)

    def _improve(
        self, relaxation: Relaxation, relaxed: CellPath, cells_a_stage: float, gap_before: float
    ) -> None:
        """Improve this round's paths. The slower ways to a flight wait until the gap stalls."""

        def is_stalled(above: float) -> bool:
            return self.gap >= max(above, 0.7 * gap_before)

        wants_lattice = cells_a_stage > 3 and (cells_a_stage < 10 or is_stalled(0.004))
        if wants_lattice and (lattice := relaxation.lattice_path()):
            self._try(lattice.path)
        if cells_a_stage > 0.4:
            self._try(relaxed.path, TargetAllocation(relaxed.counts, float(relaxed.cell_m.mean())))
        if self.best is None or (is_stalled(0.02) and cells_a_stage > 3):
            throughputs = score(self._scenario, relaxed.path).rates.sum(axis=1)
            for n in np.argsort(-throughputs, kind="stable")[:8]:
                if (path := dash(self._scenario, relaxed.path[n + 1])) is not None:
                    self._try(path)
                    break

    def _try(self, path: Floats, target: TargetAllocation | None = None) -> None:
        for flight in self._improver.flights_from(path, self._deadline, self._score, target):
            self._offer(flight)

    def _offer(self, flight: Flight | None) -> None:
        if flight and flight.feasible and (self.best is None or flight.score > self._score):
            self.best, self._score = flight, flight.score


def leaves_to_split(
    spec: FlightSpec, tiles: Records, ceilings: Floats, top: float, best: float, capacity: int
) -> Bools:
    """(T,): up to `capacity` leaves that hold the bound up most.

    Those are large leaves whose `ceilings` (T,) come close to the bound `top`.
    """
    chosen = np.zeros(len(tiles), np.bool_)
    divisible = tiles["is_leaf"] & (tiles["cell_m"] > max(1e-4, spec.step_m / 2**20))
    leaves = np.flatnonzero(divisible & (ceilings > -np.inf))
    least = _SPLIT_LEAST * min(spec.slots, 2 * _FEW_SLOTS)
    wanted = min(max(int(_SPLIT_SHARE * len(leaves)), least), len(leaves))
    if capacity <= wanted // 4:
        return chosen
    if (count := min(wanted, capacity)) < len(leaves):
        # Without the second term, the very best path would be refined and nothing else.
        short = np.maximum(top - ceilings[leaves], 0) + 0.02 * (top - best)
        leaves = leaves[np.argpartition(short / tiles["cell_m"][leaves] ** 0.75, count)[:count]]
    chosen[leaves] = True
    return chosen
