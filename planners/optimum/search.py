"""Branch and bound: halve the cells, drop those that can't beat the flight in hand, repeat."""

import math
from contextlib import suppress

import numpy as np

from planners.optimum.cells import SLACK_M, Cells, course_of, covering, halve
from planners.optimum.clock import Clock, OutOfTime
from planners.optimum.gains import DEAD
from planners.optimum.polish import Wish, polish
from planners.optimum.relaxation import Ceilings, Relaxation
from planners.paths import constant_speed, dash, reachable_obstacles, straight_line
from planners.result import Progress, gap_between
from uav_env import Flight, Scenario, score
from uav_env.channel import gains_in, link_of, subcarrier_rate
from uav_env.jit import Floats
from uav_env.timeline import timeline

MAX_CELLS = 24_000_000  # Over all slots. This is the memory cap: about 1 GB.
_CHEAP_CELLS = 12_000  # Per slot. Up to here the search goes on past the gap that was asked for.
_AIM = 0.2  # And it then aims at this share of that gap.
_FEW_SLOTS = 100


class Search:
    """After `run`, `best` is the best flight found and no legal flight exceeds `bound`.

    A bound of minus infinity proves that there is none.
    """

    def __init__(self, scenario: Scenario, clock: Clock, progress: Progress) -> None:
        self._scenario, self._clock, self._progress = scenario, clock, progress
        self._obstacles = reachable_obstacles(scenario)
        self._relaxation = Relaxation(scenario, clock)
        self._dropped = -math.inf  # No flight through a dropped cell earns more.
        self.best: Flight | None = None
        self.history: list[float] = []
        link, fading = link_of(scenario), float(np.max(gains_in(timeline(scenario))))
        peak = subcarrier_rate(0.0, link, fading) * link.subcarriers
        self.bound = scenario.flight.slots * peak * (1 + 1e-9)

    @property
    def gap(self) -> float:
        if self.best is None:
            return math.inf
        return gap_between(self._score, self.bound)

    @property
    def _score(self) -> float:
        return self.best.score if self.best else 0.0

    def run(self, gap: float, max_cells: int = MAX_CELLS) -> "Search":
        """A `gap` of 1 asks for any legal flight."""
        spec = self._scenario.flight
        too_far = math.dist(spec.start, spec.end) > spec.slots * (spec.step_m + SLACK_M)
        if too_far or self._relaxation.last_slot < 0:
            self.bound = -math.inf
            return self
        self._offer(score(self._scenario, straight_line(self._scenario)))
        if spec.slots == 1:
            self.bound = self._relaxation.last_slot if self.best else -math.inf
            return self
        self._seed()
        with suppress(OutOfTime):
            self._refine(gap, max_cells)
        return self

    def _seed(self) -> None:
        scenario, spec = self._scenario, self._scenario.flight
        if self.best is None and (route := constant_speed(scenario)) is not None:
            self._offer(score(scenario, route))
        if spec.slots > 2 * _FEW_SLOTS:  # Cells as fine as a step are far off: plan in long slots.
            merged = scenario.replace(slot_s=spec.duration_s / _FEW_SLOTS)
            rough = Search(merged, self._clock, lambda text: None).run(0.05, MAX_CELLS // 16).best
            if rough:
                times, known = np.linspace(0, 1, spec.slots + 1), np.linspace(0, 1, _FEW_SLOTS + 1)
                self._try(np.column_stack([np.interp(times, known, v) for v in rough.trajectory.T]))

    def _refine(self, gap: float, max_cells: int) -> None:
        spec, aim = self._scenario.flight, _AIM * gap
        cells = covering(spec, 16)
        while not (gap >= 1 and self.best):
            ceilings, before = self._relaxation.ceilings(cells), self.gap
            top = ceilings.throughput(int(ceilings.units.max(initial=DEAD)))
            self.bound = min(self.bound, max(top, self._dropped))
            if ceilings.path is not None and self.gap > aim:
                self._improve(cells, ceilings.path, before)
            self.history.append(self._score)
            self._progress(
                f"{cells.size_m:.3g} m cells, best {self._score:.2f}, bound {self.bound:.2f}"
            )
            finest = cells.size_m < max(1e-4, spec.step_m / 2**20)
            if self.gap <= aim or top <= self._dropped or finest or self._clock.expired:
                return
            finer = self._survivors(cells, ceilings, aim, max_cells)
            if self.gap <= gap and finer.total > _CHEAP_CELLS * min(spec.slots, _FEW_SLOTS):
                if ceilings.path is not None:
                    self._try_relaxed(cells, ceilings.path)
                return
            if self.best and self.bound - self._dropped < 0.1 * (self.bound - self._score):
                return  # So much was dropped for memory that another round can gain little.
            cells = finer
            del ceilings  # Before the next, larger ones are made.

    def _survivors(self, cells: Cells, ceilings: Ceilings, aim: float, max_cells: int) -> Cells:
        floor = ceilings.units_below(self._score / (1 - aim / 2))
        if 4 * np.count_nonzero(ceilings.units > floor) > max_cells:
            # Keep the most promising. What the others might have earned stays in the bound.
            floor = int(np.partition(ceilings.units, -max_cells // 4)[-max_cells // 4])
        self._dropped = max(self._dropped, ceilings.throughput(floor))
        return halve(cells, ceilings.units > floor, course_of(self._scenario.flight))

    def _improve(self, cells: Cells, relaxed: Floats, gap_before: float) -> None:
        """The lattice's path polishes best. The others pass where time or room is too tight."""
        cells_a_step = self._scenario.flight.step_m / cells.size_m
        lattice = self._relaxation.lattice_path(cells) if cells_a_step > 3 else None
        if lattice is not None:
            self._try(lattice)
        stalled = self.gap >= 0.75 * gap_before
        if stalled or (lattice is None and cells_a_step > 1.5):
            self._try_relaxed(cells, relaxed)
        if self.gap >= 0.75 * gap_before and self.gap > 0.02:
            earned = score(self._scenario, relaxed).rates.sum(axis=1)
            for n in np.argsort(-earned, kind="stable")[:8]:
                if (path := dash(self._scenario, relaxed[n + 1])) is not None:
                    self._try(path)
                    break

    def _try_relaxed(self, cells: Cells, path: Floats) -> None:
        self._try(path, Wish(self._relaxation.counts(cells, path), cells.size_m))

    def _try(self, path: Floats, wish: Wish | None = None) -> None:
        self._offer(polish(self._scenario, self._obstacles, path, self._clock, self._score, wish))

    def _offer(self, flight: Flight | None) -> None:
        if flight and flight.feasible and (self.best is None or flight.score > self._score):
            self.best = flight
