"""Spatial branch and bound on the sum rate. docs/bound.md has the proof.

Each round bounds the flights through every cell, as forward value + backward value − the cell's
reward. It drops the cells that can't beat the best flight so far, and quarters the most promising.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from planners.optimum.cells.cell_rewards import reward_model
from planners.optimum.cells.eroded_obstacles import enclosure
from planners.optimum.cells.tiles import SLACK_M
from planners.optimum.separable.relaxation import CellPath, Relaxation
from planners.paths import FEW_SLOTS, constant_speed, dash, in_long_slots, resampled, straight_line
from planners.result import Progress, gap_between
from planners.search.flight_search import FlightSearch
from planners.search.local_search import Hint
from uav_env import Flight, FlightSpec, Scenario, score
from uav_env.basics.clock import Deadline, OutOfTime, limited_to
from uav_env.basics.jit import Bools, Floats, Records

MAX_TILES = 2_500_000  # All stages together hold at most this many at once: about 1 GB.


class Params(NamedTuple):
    """The constants of branch and bound."""

    work: int = 12  # All rounds together may hold this many times the most tiles at once.
    cheap_tiles: int = 350  # Below this many for each slot, the search goes on past the asked gap.
    aim: float = 0.1  # It then aims at this share of that gap.
    stalled: float = 0.97  # Within the gap, a round that leaves this share of it ends the search.
    stages: int = 500  # A long flight in a still world is first bounded in about this many stages.
    split_share: float = 0.2  # A round splits this share of the leaves.
    least_splits: int = 20  # It splits at least this many for each slot.


PARAMS = Params()


class BranchAndBound:
    """After `run`, `best` is the best flight found and no legal flight exceeds `bound`.

    A bound of minus infinity proves that there is none.
    """

    def __init__(
        self,
        scenario: Scenario,
        deadline: Deadline,
        progress: Progress,
        initial: Floats | None = None,
    ) -> None:
        self._scenario = scenario
        self._deadline = deadline
        self._progress = progress
        self._search = FlightSearch(scenario, deadline)
        if initial is not None:
            self._search.improve(initial)
        self._model = reward_model(scenario)
        self.history: list[float] = []
        self.bound = scenario.flight.slots * self._model.peak

    @property
    def best(self) -> Flight | None:
        return self._search.best

    @property
    def gap(self) -> float:
        return gap_between(self._search.score, self.bound) if self.best else math.inf

    def run(self, gap: float, max_tiles: int = MAX_TILES) -> "BranchAndBound":
        """Search until the relative `gap` is reached. A `gap` of 1 asks for any legal flight."""
        spec = self._scenario.flight
        self._search.offer(straight_line(self._scenario))
        if math.dist(spec.start, spec.end) > spec.slots * (spec.step_m + SLACK_M):
            self.bound = -math.inf
            return self
        self._seed(gap)
        if self.bound == -math.inf or (self.best and gap >= 1):
            return self
        # Long stages are quick, and short ones precise.
        longest = spec.slots // PARAMS.stages if self._model.is_time_invariant else 1
        strides = [stride for stride in (longest, longest // 4) if stride > 1] + [1]
        with suppress(OutOfTime):
            for stride in strides:
                self._refine(stride, gap, max_tiles)
                if self.gap <= gap or self.bound == -math.inf:
                    break
        return self

    def _seed(self, gap: float) -> None:
        scenario = self._scenario
        if self.best is None:
            # In a maze, branch and bound may find a flight sooner, so it keeps half of the time.
            with limited_to(self._deadline.remaining_s / 2):
                route = constant_speed(scenario)
            if route is not None:
                self._search.offer(route)
            elif enclosure(scenario):
                self.bound = -math.inf
                return
        if self.best and gap >= 1 and self._deadline.remaining_s < math.inf:
            return  # Any flight will do, and the caller has better uses for the time.
        if merged := in_long_slots(scenario):  # Cells as fine as a step are far off.
            search = BranchAndBound(merged, self._deadline, lambda text: None)
            if rough := search.run(0.03, 50_000).best:
                self._search.improve(resampled(rough.trajectory, scenario.flight.slots))

    def _refine(self, stride: int, gap: float, max_tiles: int) -> None:
        spec = self._scenario.flight
        relaxation = Relaxation(self._scenario, stride, self._deadline)
        dropped = -math.inf  # No flight through a dropped cell exceeds this.
        work = 0
        while work < PARAMS.work * max_tiles:
            top = relaxation.solve()
            gap_before = self.gap
            self.bound = min(self.bound, max(top, dropped))
            tiles = len(relaxation.tiles)
            work += max(tiles, 1000)
            cells_a_stage = 0.0
            if self.gap > PARAMS.aim * gap and (relaxed := relaxation.relaxed_path()):
                cells_a_stage = stride * spec.step_m / max(relaxed.cell_m.mean(), SLACK_M)
                self._improve(relaxation, relaxed, cells_a_stage, gap_before)
            best = self._search.score
            self.history.append(best)
            self._progress(f"{tiles:,} tiles, best {best:.2f}, bound {self.bound:.2f}")
            is_cheap = tiles < PARAMS.cheap_tiles * min(spec.slots, FEW_SLOTS)
            aim = 1.0 if gap >= 1 else gap * (PARAMS.aim if is_cheap else 0.9)
            # With cells this fine, what is left of the gap comes from the length of the stages.
            if self.gap <= aim or top <= dropped or (stride > 1 and cells_a_stage > 6):
                return
            if not is_cheap and PARAMS.stalled * gap_before < self.gap <= gap:
                return
            if self._deadline.expired:
                raise OutOfTime
            ceilings, floor = relaxation.prune(best / (1 - 0.8 * aim))
            # Every flight passes every stage, and the two sweeps may rule out different ones.
            top = float(ceilings[relaxation.tree.roots].min())
            dropped = max(dropped, floor)
            self.bound = min(self.bound, max(top, dropped))
            if self.gap <= aim or top == -np.inf:
                return
            kept = ceilings > -np.inf
            capacity = (max_tiles - int(np.count_nonzero(kept))) // 4
            chosen = leaves_to_split(spec, relaxation.tiles, ceilings, top, best, capacity)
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
            self._search.improve(lattice.path)
        if cells_a_stage > 0.4:
            hint = Hint(cell_m=float(relaxed.cell_m.mean()), counts=relaxed.counts)
            self._search.improve(relaxed.path, hint)
        if self.best is None or (is_stalled(0.02) and cells_a_stage > 3):
            throughputs = score(self._scenario, relaxed.path).rates.sum(axis=1)
            for n in np.argsort(-throughputs, kind="stable")[:8]:
                if (path := dash(self._scenario, relaxed.path[n + 1])) is not None:
                    self._search.improve(path)
                    break
        # Among shadows, the relaxed path may need a slit that no flight can follow.
        if is_stalled(0.02) and cells_a_stage > 3 and not self._scenario.link.is_smooth:
            self._search.search_lattice(turn=len(self.history))


def leaves_to_split(
    spec: FlightSpec, tiles: Records, ceilings: Floats, top: float, best: float, capacity: int
) -> Bools:
    """(T,): up to `capacity` leaves that hold the bound up most.

    Those are large leaves whose `ceilings` (T,) come close to the bound `top`.
    """
    chosen = np.zeros(len(tiles), np.bool_)
    divisible = tiles["is_leaf"] & (tiles["cell_m"] > max(1e-4, spec.step_m / 2**20))
    leaves = np.flatnonzero(divisible & (ceilings > -np.inf))
    least = PARAMS.least_splits * min(spec.slots, 2 * FEW_SLOTS)
    wanted = min(max(int(PARAMS.split_share * len(leaves)), least), len(leaves))
    if capacity <= wanted // 4:
        return chosen
    if (count := min(wanted, capacity)) < len(leaves):
        # Without the second term, the very best path would be refined and nothing else.
        short = np.maximum(top - ceilings[leaves], 0) + 0.02 * (top - best)
        leaves = leaves[np.argpartition(short / tiles["cell_m"][leaves] ** 0.75, count)[:count]]
    chosen[leaves] = True
    return chosen
