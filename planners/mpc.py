"""Model-predictive control: plan to the end from the observation, fly one slot, plan again."""

import math
from statistics import NormalDist

import numpy as np

from planners.baselines import NO_ROUTE
from planners.optimum.cells import FIRST, LAST, OFFSET, ROW, Cells, Course, halve
from planners.optimum.gains import fill_gains
from planners.optimum.sweep import Moves, sweep
from planners.result import Options, PlanResult
from uav_env import Scenario
from uav_env.airspace import is_free, within_reach
from uav_env.allocation import allocate_along
from uav_env.channel import GAIN, link_of, peak_rate
from uav_env.env import UavOfdmaEnv
from uav_env.errors import NoRouteError
from uav_env.jit import Floats, Floats32
from uav_env.observation import Sighting, read_observation

_CELLS_A_STEP = 3.2
_STRETCH = (
    1.04  # A lattice path is slower than a straight one, so its steps may be this much longer.
)
_LINKS_A_SECOND = 5e6  # Rates worked out for one decision, for each second of a slot.
_FUTURES, _NEXT_FUTURES = (
    4,
    32,
)  # Samples of the fading: for the whole plan, and for its first move.
_TURNS = np.arange(24) * math.pi / 12
_MOVES = np.vstack(
    [[0, 0], *(r * np.column_stack([np.cos(_TURNS), np.sin(_TURNS)]) for r in (0.2, 0.45, 0.7, 1))]
)


def mpc(scenario: Scenario, options: Options) -> PlanResult:
    """It flies in the env, like an agent, and the shield keeps it safe."""
    try:
        env = UavOfdmaEnv(scenario)
    except NoRouteError:
        return PlanResult(None, message=NO_ROUTE)
    controller, observation = Controller(scenario), env.reset(seed=0)[0]
    for slot in range(scenario.flight.slots):
        options.progress(f"slot {slot}")
        observation = env.step(controller.act(observation))[0]
    return PlanResult(env.flight())


class Controller:
    """It keeps the map, the radio and the models' parameters, and sees users only as observed."""

    def __init__(self, scenario: Scenario) -> None:
        self._spec, self._link, self._zones = (
            scenario.flight,
            link_of(scenario),
            scenario.obstacles(),
        )
        self._channel, self._area = scenario.channel, scenario.mobility.area
        self._users, self._changes = len(scenario.users), scenario.changes
        # Where one outage makes the flight illegal, a slot without one is worth much more.
        self._bonus = (
            0.0 if scenario.forgives_outages else 5 * self._link.subcarriers * peak_rate(self._link)
        )
        self._never_stop = np.zeros(1, np.bool_)

    def act(self, observation: Floats32) -> Floats32:
        spec = self._spec
        seen = read_observation(observation, self._users, self._changes, spec, self._link)
        futures = _FUTURES if self._channel.fades else 1
        stages, low, high = self._layout(seen, futures)
        if stages > 1:
            step = spec.step_m * seen.slots_left / stages
            times = np.arange(1, stages) * spec.slot_s * seen.slots_left / stages
            here = np.tile(spec.end - seen.end, 2)
            zones = within_reach(self._zones - (*here, 0), (0, 0), tuple(seen.end), stages * step)
            cells = _lattice(
                low,
                high,
                stages,
                Course(seen.end[0], seen.end[1], _STRETCH * step),
                step / _CELLS_A_STEP,
            )
            if (move := self._first_move(seen, cells, step, times, zones, futures)) is not None:
                return move.astype(np.float32)
        return (seen.end / spec.step_m).astype(np.float32)  # The shield knows the way.

    def _layout(self, seen: Sighting, futures: int) -> tuple[int, Floats, Floats]:
        """The stages to plan in and the box to plan over. Slots merge until the work fits."""
        spec, left = self._spec, seen.slots_left
        places = self._forecast(seen, np.linspace(0, left * spec.slot_s, 4), 1)[0, :, :, :2]
        reach = left * spec.step_m / 2
        points = np.vstack(
            [
                [0, 0],
                seen.end,
                places.reshape(-1, 2).clip(seen.end / 2 - reach, seen.end / 2 + reach),
            ]
        )
        pad = 0.2 * np.ptp(points, axis=0).max() + 3 * spec.step_m
        low, high = points.min(axis=0) - pad, points.max(axis=0) + pad
        budget, stages = _LINKS_A_SECOND * min(spec.slot_s, 1.0), min(left, 200)
        while stages > 3:
            size = spec.step_m * left / stages / _CELLS_A_STEP
            area = min(np.prod(high - low), math.pi * reach**2)
            if 0.5 * area / size**2 * stages * (futures * (self._users + 2) + 3) <= budget:
                break
            stages = int(0.9 * stages)
        return stages, low, high

    def _forecast(self, seen: Sighting, times_s: Floats, futures: int) -> Floats:
        """(futures, T, K, 4): users keep their velocity, and shadowing fades back to its spread."""
        table = np.ones((futures, len(times_s), self._users, GAIN + 1))
        places = seen.users[:, :2] + times_s[:, None, None] * seen.velocities
        if self._area:
            low, high = np.sort(self._area, axis=0) - (self._spec.end - seen.end)
            places = high - np.abs((places - low) % (2 * (high - low)) - (high - low))
        table[..., :2], table[..., 2] = places, seen.users[:, 2]
        if self._channel.fades:
            channel, rice = self._channel, self._channel.rician_k_db
            fast = 0.0 if rice is None else min(31.0, 38 / (1 + 10 ** (rice / 10)))  # dB², roughly
            slow = channel.shadowing_db**2
            memory = np.exp(-times_s / channel.shadowing_correlation_s)[:, None]
            trust = slow / (slow + fast + 1e-12)
            spread = np.sqrt(slow * (1 - trust * memory**2) + fast)
            # Each user meets every quantile once, in an order of its own.
            quantiles = [NormalDist().inv_cdf((n + 0.5) / futures) for n in range(futures)]
            noise = np.random.default_rng(0).permuted(np.tile(quantiles, (self._users, 1)), axis=1)
            table[..., GAIN] = 10 ** (
                (trust * memory * seen.fading_db + spread * noise.T[:, None]) / 10
            )
        return table

    def _first_move(
        self,
        seen: Sighting,
        cells: Cells,
        step: float,
        times_s: Floats,
        zones: Floats,
        futures: int,
    ) -> Floats | None:
        """The lattice says what each place is worth from the next stage on; the move is finer."""
        expected, gains = np.zeros(cells.total), np.empty(cells.total, np.float32)
        for users in self._forecast(seen, times_s, futures):
            fill_gains(
                cells,
                0.0,
                users,
                self._link,
                -self._bonus,
                0,
                len(times_s),
                gains,
                self._never_stop,
            )
            expected += (gains + self._bonus) / futures
        unit = max(expected.max(initial=0.0), 1e-30) * len(times_s) / 2**30
        units = (expected / unit).astype(np.int32)
        rows = np.arange(int(_STRETCH * _CELLS_A_STEP) + 1)
        widths = np.sqrt((_STRETCH * _CELLS_A_STEP) ** 2 - rows**2).astype(np.int64)
        moves = Moves(_STRETCH * step, 0.0, widths, zones)
        values = sweep(cells, units, moves, seen.end[0], seen.end[1], False, self._never_stop)
        first = cells.runs[: cells.layers[1]]
        centres = np.array(
            [(c, run[ROW]) for run in first for c in range(run[FIRST], run[LAST] + 1)]
        ).reshape(-1, 2)
        centres, later = (centres + 0.5) * cells.size_m, (values - units)[: len(centres)] * unit
        usable = (values[: len(centres)] >= 0) & [
            is_free(0.0, 0.0, x, y, zones) for x, y in centres
        ]
        if not usable.any():
            return None
        points = step * _MOVES
        apart = np.linalg.norm(points[:, None] - centres[usable], axis=2) / cells.size_m
        weights = np.exp(-2 * apart**2) + 1e-300
        worth = weights @ later[usable] / weights.sum(axis=1)
        worth += self._expected_at(
            points, self._forecast(seen, times_s[:1], _NEXT_FUTURES if futures > 1 else 1)
        )
        open_ = (apart.min(axis=1) < 0.9) & [is_free(0.0, 0.0, x, y, zones) for x, y in points]
        return _MOVES[np.argmax(np.where(open_, worth, -np.inf))] if open_.any() else None

    def _expected_at(self, points: Floats, futures: Floats) -> Floats:
        total = np.zeros(len(points))
        for users in futures[: max(1, 2000 // self._users)]:
            rates, counts, outage = allocate_along(points, users, self._link)
            total += np.where(outage, 0.0, (rates * counts).sum(axis=1) + self._bonus)
        return total / min(len(futures), max(1, 2000 // self._users))


def _lattice(low: Floats, high: Floats, stages: int, course: Course, size: float) -> Cells:
    """The cells of a box that are in reach at each stage but the last."""
    (left, bottom), (right, top) = np.floor([low / (2 * size), high / (2 * size)]).astype(np.int64)
    runs = np.zeros(((stages - 1) * (top - bottom + 1) + 1, 4), np.int64)
    runs[:-1, ROW] = np.tile(np.arange(bottom, top + 1), stages - 1)
    runs[:, FIRST], runs[:, LAST], runs[:, OFFSET] = (
        left,
        right,
        np.arange(len(runs)) * (right - left + 1),
    )
    coarse = Cells(2 * size, runs, np.arange(stages) * (top - bottom + 1))
    return halve(coarse, np.ones(coarse.total, np.bool_), course)
