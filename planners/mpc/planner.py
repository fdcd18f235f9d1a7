"""Model-predictive control: plan to the end from the observation, fly one slot, plan again."""

import math
from statistics import NormalDist

import numpy as np

from planners.baselines import no_route
from planners.mpc.lattice import Forecast, Lattice, first_gains, prospects
from planners.mpc.sample_average import StochasticController, needs_sampling
from planners.mpc.sca import FairController
from planners.result import Options, PlanResult
from planners.user_order import rows_for_link
from uav_env import Flight, Scenario, score
from uav_env.airspace.geometry import X, Y, is_free, within_reach
from uav_env.basics.clock import Deadline
from uav_env.basics.errors import NoRouteError
from uav_env.basics.jit import Floats, Floats32
from uav_env.channel.link import FADING, MIN_RATE, peak_throughput
from uav_env.env import UavOfdmaEnv
from uav_env.observation.layout import Observed, read_observation

_CELLS_A_STEP = 3.2
_STRETCH = 1.04  # A lattice path is slower than a straight one, so its steps may be this long.
_LINKS_A_SECOND = 5e6  # Rates worked out for one decision, for each second of a slot.
_LINK_S = 2e-8  # About what one of those takes.
_FUTURES, _NEXT_FUTURES = 4, 32  # Samples of the fading: for the plan, and for its first move.
_TURNS = np.arange(24) * math.pi / 12
_MOVES = np.vstack(
    [[0, 0], *(r * np.column_stack([np.cos(_TURNS), np.sin(_TURNS)]) for r in (0.2, 0.45, 0.7, 1))]
)


def mpc(scenario: Scenario, options: Options) -> PlanResult:
    """It flies in the env, like an agent, and the shield keeps it safe."""
    deadline = Deadline(options.time_limit)
    try:
        env = UavOfdmaEnv(
            scenario, weights="scheduler" if scenario.objective.is_sum_rate else "agent"
        )
    except NoRouteError:
        return PlanResult(None, message=no_route())
    flight, hurried = _fly(env, deadline, options)
    message = "The time limit made it plan more coarsely, or less often." * hurried
    if not scenario.is_still:
        return PlanResult(flight, message=message)
    # A still world is all in sight at take-off, so that flight was only a rehearsal.
    if flight.feasible:
        return PlanResult(score(scenario, flight.trajectory), message=message)
    from planners.optimum.branch_and_bound import BranchAndBound

    if (
        finer := BranchAndBound(scenario.replace(objective={}), deadline, options.progress)
        .run(0.05, 250_000)
        .best
    ):
        finer = score(scenario, finer.trajectory)
        message = "Its plan led into an outage, so it followed a finer plan made at take-off."
    return PlanResult(finer or flight, message=message)


def _fly(env: UavOfdmaEnv, deadline: Deadline, options: Options) -> tuple[Flight, bool]:
    """The time is shared out over the slots. Also return whether it was short."""
    controller, slots = _controller_for(env.scenario), env.scenario.flight.slots
    observation, action = env.reset(seed=0)[0], np.zeros(env.world.action_size, np.float32)
    share_s, hurried = 0.8 * deadline.remaining_s / slots, False
    for slot in range(slots):
        options.progress(f"slot {slot}")
        # Behind its schedule, it keeps its course and doesn't plan.
        if is_on_time := deadline.remaining_s >= (slots - slot) * share_s:
            action = controller.act(observation, share_s)
        hurried |= not is_on_time or share_s < controller.wanted_s
        observation = env.step(action)[0]
    return env.flight(), hurried


def _controller_for(scenario: Scenario) -> "Controller | FairController":
    if scenario.objective.is_sum_rate:
        return Controller(scenario)
    return (StochasticController if needs_sampling(scenario) else FairController)(scenario)


class Controller:
    """It keeps the map, the radio and the models' parameters, and sees users only as observed."""

    def __init__(self, scenario: Scenario) -> None:
        self._spec, self._link, self._zones = (
            scenario.flight,
            scenario.link,
            scenario.obstacles(),
        )
        self._channel, self._area = scenario.channel, scenario.mobility.area
        self._users = len(scenario.users)
        self._scenario = scenario
        # Where one outage makes the flight illegal, a slot without one is worth much more.
        self._bonus = 0.0 if scenario.forgives_outages else 5 * peak_throughput(self._link)
        self._is_still = scenario.is_still
        self.wanted_s = _LINK_S * _LINKS_A_SECOND * min(self._spec.slot_s, 1.0)

    def act(self, observation: Floats32, seconds: float = math.inf) -> Floats32:
        """With fewer `seconds` than `wanted_s`, the plan is coarser."""
        spec = self._spec
        seen = read_observation(observation, self._users, self._scenario)
        seen = seen.reordered(rows_for_link(seen, self._scenario))
        futures = _FUTURES if self._channel.fades else 1
        stages, low, high = self._layout(seen, futures, min(seconds, self.wanted_s) / _LINK_S)
        if stages > 1:
            step = spec.step_m * seen.slots_left / stages
            times = np.arange(1, stages) * spec.slot_s * seen.slots_left / stages
            here, size = np.tile(spec.end - seen.end, 2), step / _CELLS_A_STEP
            zones = within_reach(
                self._zones - (*here, 0), np.array([((0, 0), seen.end)]), stages * step
            )
            xs, ys = (
                (np.arange(a // size, b // size + 1) + 0.5) * size
                for a, b in zip(low, high, strict=True)
            )
            lattice = Lattice(xs, ys, size, _STRETCH * step, seen.end[X], seen.end[Y], zones)
            if (move := self._first_move(seen, lattice, step, times, futures)) is not None:
                return move.astype(np.float32)
        return (seen.end / spec.step_m).astype(np.float32)  # The shield knows the way.

    def _layout(self, seen: Observed, futures: int, budget: float) -> tuple[int, Floats, Floats]:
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
        stages = min(left, 200)
        while stages > 3:
            size = spec.step_m * left / stages / _CELLS_A_STEP
            area = min(np.prod(high - low), math.pi * reach**2)
            if 0.5 * area / size**2 * stages * (futures * (self._users + 2) + 3) <= budget:
                break
            stages = int(0.9 * stages)
        return stages, low, high

    def _forecast(self, seen: Observed, times_s: Floats, futures: int) -> Floats:
        """(futures, T, K, 4): users keep their velocity, and shadowing fades back to its spread."""
        table = np.ones((futures, len(times_s), self._users, FADING + 1))
        places = seen.places + times_s[:, None, None] * seen.velocities
        if self._area:
            low, high = np.sort(self._area, axis=0) - (self._spec.end - seen.end)
            places = high - np.abs((places - low) % (2 * (high - low)) - (high - low))
        table[..., :2], table[..., MIN_RATE] = places, seen.min_rates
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
            table[..., FADING] = 10 ** (
                (trust * memory * seen.fading_db + spread * noise.T[:, None]) / 10
            )
        return table

    def _first_move(
        self, seen: Observed, lattice: Lattice, step: float, times_s: Floats, futures: int
    ) -> Floats | None:
        """The lattice says what each place is worth from the next stage on; the move is finer."""

        def forecast(times_s: Floats, futures: int) -> Forecast:
            tables = self._forecast(seen, times_s, futures)
            return Forecast(
                tables, self._link.seen_from(self._spec.end - seen.end), self._bonus, self._is_still
            )

        def in_sight(places: Floats) -> list[bool]:
            return [is_free(0.0, 0.0, x, y, lattice.obstacles) for x, y in places]

        later = prospects(lattice, forecast(times_s, futures))
        rows, columns = np.nonzero(later >= 0)
        centres = np.column_stack([lattice.x_m[columns], lattice.y_m[rows]])
        if not any(usable := in_sight(centres)):
            return None
        points = step * _MOVES
        apart = np.linalg.norm(points[:, None] - centres[usable], axis=2) / lattice.spacing_m
        weights = np.exp(-2 * apart**2) + 1e-300
        worth = weights @ later[rows, columns][usable] / weights.sum(axis=1)
        samples = min(_NEXT_FUTURES, max(1, 2000 // self._users)) if futures > 1 else 1
        worth += first_gains(points, forecast(times_s[:1], samples))
        open_ = (apart.min(axis=1) < 0.9) & in_sight(points)
        return _MOVES[np.argmax(np.where(open_, worth, -np.inf))] if open_.any() else None
