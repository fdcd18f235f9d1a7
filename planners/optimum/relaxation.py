"""One size of cell: the bound that it proves, and the paths that it suggests.

docs/bound.md has the proof.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from planners.optimum.cells import SLACK_M, Cells, course_of
from planners.optimum.clock import Clock
from planners.optimum.cores import shrunk
from planners.optimum.dilate import Values
from planners.optimum.gains import DEAD, best_in_square, fill_gains
from planners.optimum.sweep import Moves, sweep, trace
from planners.optimum.thin_walls import drop_unreachable, thin_walls
from uav_env import Scenario
from uav_env.airspace import within_reach
from uav_env.channel import link_of
from uav_env.jit import Floats, Floats32, Ints, kernel
from uav_env.timeline import slots_of, timeline

_BRIEF = 40_000  # Cells × users, below which threads cost more than they save.


@dataclass(frozen=True)
class Ceilings:
    """For each cell, a throughput that no legal flight through it and the other cells exceeds."""

    units: Values  # Or DEAD
    unit: float
    last_slot: float
    path: Floats | None  # (N + 1, 2): the centres that reach the highest

    def throughput(self, units: int) -> float:
        return (units * self.unit + self.last_slot) if units >= 0 else -math.inf

    def units_below(self, throughput: float) -> int:
        """A number of units, or DEAD, that stands for no more than `throughput`."""
        return math.floor(min(max((throughput - self.last_slot) / self.unit - 1, DEAD), 2**31 - 1))


class Relaxation:
    def __init__(self, scenario: Scenario, clock: Clock) -> None:
        self._scenario, self._clock = scenario, clock
        self._spec, self._link = scenario.flight, link_of(scenario)
        self._walls = thin_walls(scenario)
        self._course = course_of(self._spec)
        self._users = slots_of(timeline(scenario), 1).copy()
        self._users[..., :2] -= self._spec.start
        self._outage = 0.0 if scenario.forgives_outages else float(DEAD)
        self.last_slot = self._best_at(self._spec.slots, *self._course[:2], SLACK_M)[0]

    def _best_at(self, slot: int, x: float, y: float, half: float) -> tuple[float, Ints]:
        users = slots_of(self._users, slot - 1)[0]
        rates, counts = np.empty(len(users)), np.empty(len(users), np.int64)
        best = best_in_square(x, y, half, users, self._link, self._outage, rates, counts)
        return best, counts * (best > 0)

    def ceilings(self, cells: Cells) -> Ceilings:
        """Let the UAV be anywhere in each cell at once."""
        moves = self._moves(cells, cells.size_m / 2 + SLACK_M)
        gains, unit = self._gains(cells, moves.half_m)
        if walls := self._walls:
            cut = partial(drop_unreachable, cells, walls.edges)
            self._clock.run(
                partial(cut, walls.from_start, moves.step_m, True, gains),
                partial(cut, walls.from_end, moves.step_m, False, gains),
                brief=self._is_brief(cells),
            )
        x, y, _ = self._course
        out, home = self._clock.run(
            partial(sweep, cells, gains, moves, 0.0, 0.0, True),
            partial(sweep, cells, gains, moves, x, y, False),
            brief=self._is_brief(cells),
        )
        path = self._path(cells, out, moves)
        _join(out, home, gains)
        return Ceilings(out, unit, self.last_slot, path)

    def lattice_path(self, cells: Cells) -> Floats | None:
        """The best flight through the cells' centres."""
        moves = self._moves(cells, 0.0)
        job = partial(sweep, cells, self._gains(cells, 0.0)[0], moves, 0.0, 0.0, True)
        return self._path(cells, self._clock.run(job, brief=self._is_brief(cells))[0], moves)

    def counts(self, cells: Cells, path: Floats) -> Ints:
        """(N, K): the subcarriers that the relaxation gives out along a path of centres."""
        half, points = cells.size_m / 2 + SLACK_M, enumerate(path[1:] - path[0], 1)
        return np.array([self._best_at(slot, x, y, half)[1] for slot, (x, y) in points])

    def _is_brief(self, cells: Cells) -> bool:
        return cells.total * (1 + self._users.shape[1] // 8) < _BRIEF

    def _moves(self, cells: Cells, half: float) -> Moves:
        size, step = cells.size_m, self._spec.step_m + (SLACK_M if half else 0.0)
        across = np.maximum(size * np.arange(int((step + 2 * half) / size) + 1) - 2 * half, 0.0)
        along = np.sqrt(np.maximum((step - across) * (step + across), 0.0))
        airspace = self._scenario.airspace
        obstacles = shrunk(airspace, half * math.sqrt(2)) if half else airspace.grown
        obstacles = within_reach(
            obstacles, self._spec.start, self._spec.end, self._spec.range_m + 4 * size
        )
        widths = ((along + 2 * half) / size).astype(np.int64)
        return Moves(step, half, widths, obstacles - (*self._spec.start, *self._spec.start, 0))

    def _gains(self, cells: Cells, half: float) -> tuple[Values, float]:
        """Whole numbers of a unit, rounded up, so that sums are exact."""
        gains, layers = np.empty(cells.total, np.float32), len(cells.layers) - 1
        job = partial(fill_gains, cells, half, self._users, self._link, self._outage)
        self._clock.run(
            partial(job, 0, layers // 2, gains),
            partial(job, layers // 2, layers, gains),
            brief=self._is_brief(cells),
        )
        unit = max(float(gains.max(initial=0.0)), 1e-30) * layers / 2**30
        return _in_units(gains, unit), unit

    def _path(self, cells: Cells, values: Values, moves: Moves) -> Floats | None:
        centres = trace(cells, values, moves, self._course.end_x, self._course.end_y)
        if not len(centres):
            return None
        return np.vstack([self._spec.start, centres + self._spec.start, self._spec.end])


@kernel
def _in_units(gains: Floats32, unit: float) -> Values:
    units = np.empty(len(gains), np.int32)
    for i in range(len(gains)):
        units[i] = DEAD if gains[i] < 0 else int(gains[i] / unit) + 1
    return units


@kernel
def _join(out: Values, home: Values, gains: Values) -> None:
    for i in range(len(out)):
        out[i] = DEAD if out[i] < 0 or home[i] < 0 else out[i] - gains[i] + home[i]
