"""The Gymnasium environment."""

import math
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from uav_env.airspace.geometry import X, Y
from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats, Floats32, Ints
from uav_env.inputs.loading import Source, load
from uav_env.problem.scenario import Scenario
from uav_env.scoring import Flight, score
from uav_env.simulation.seeding import Reseedable
from uav_env.simulation.step import Outcome, advance_one, at_rest, begin_one
from uav_env.simulation.world import World

if TYPE_CHECKING:
    from uav_env.render.live import LiveView

_FLOAT32, _INT64 = np.dtype(np.float32), np.dtype(np.int64)
_BEGINS, _GOES_ON = np.array([True]), np.array([False])


class UavOfdmaEnv(Reseedable, gym.Env[Floats32, Floats32]):
    """A UAV flies from start to end in N slots and serves ground users by Algorithm 1.

    Action: the velocity as a share of the top speed. Longer than 1 is scaled to 1.
    With `weights="agent"`, a number from -1 to 1 follows for each user row: that user's weight in
    Algorithm 1. Otherwise the scheduler of `uav_env.observation.progress` sets the weights.

    Observation: see `uav_env.observation.layout`. `max_users` and `max_zones` fix the number of
    rows, so that scenarios can share a space. With fewer rows than zones, the nearest are shown.
    `observation="routes"` adds the ways round the zones: see `uav_env.observation.routes`.

    Reward: the slot's throughput over `reward_scale`, in (0, 1]. A slot with violations earns
    -1 for each (outage, zone, missed arrival), and -2 for each full step by which it missed.
    Where movement or fading is random, an outage earns 0 instead, and fading can lift a reward
    above 1. Under any objective but the sum rate, the reward is the rise in
    the score. So a legal episode's return times `reward_scale` is always its score.

    An episode is N steps and ends terminated. With `shield`, no leg touches a zone and the UAV
    arrives on time, whatever the actions.

    Info: `position`, `throughput`, `rates`, `allocation`, `outage`, `shielded` (the action was
    changed), `cost` (the number of violations), `energy_j` and `bits_per_joule` (so far).
    """

    metadata = {"render_modes": ["human", "rgb_array"], "render_fps": 10}  # noqa: RUF012

    def __init__(
        self,
        scenario: Source = "paper-single",
        render_mode: str | None = None,
        shield: bool = True,
        max_users: int | None = None,
        max_zones: int | None = None,
        observation: str = "plain",
        weights: str = "scheduler",
    ) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(f"render_mode is 'human', 'rgb_array' or None, not {render_mode!r}.")
        self.render_mode = render_mode
        if (source := load(scenario)).fleet:
            raise InputError(
                f"{source.name} has a fleet, and this env flies one UAV. Use "
                "uav_env.parallel_env(scenario=...), or gym.make_vec for many fleets at once."
            )
        self.world = world = World(source, 1, shield, max_users, max_zones, observation, weights)
        self.action_space = gym.spaces.Box(-1.0, 1.0, (world.action_size,), np.float32)
        self.observation_space = world.observation_space
        self.reward_scale = world.reward_scale
        self._size, self._users = world.observation_space.shape[0], world.user_count
        self._trail: list[tuple[float, float]] = []
        self._counts: list[Ints] = []  # Kept only where they depend on the weights.
        self._running = False
        self._view: LiveView | None = None

    @property
    def scenario(self) -> Scenario:
        """This episode's layout."""
        return self.world.scenario(0)

    @property
    def allocation(self) -> Ints | None:
        """The episode's so far, or None where it follows from the positions."""
        counts = np.array(self._counts, _INT64).reshape(-1, self._users)
        return counts if self.world.has_progress else None

    def flight(self) -> Flight:
        """The finished episode, as judged by `uav_env.score`."""
        if self._running or not self._trail:
            raise InputError("The episode isn't over: step until it is terminated.")
        return score(self.scenario, self._trail, self.allocation)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        super().reset(seed=seed)
        world = self.world
        if seed is not None or self._wants_seed:
            world.seed(0, self._random_seed() if seed is None else seed)
        self._running, self._wants_seed, start = False, False, world.source.flight.start
        if world.is_wide:
            world.draw_layouts(_BEGINS)
            course = world.arrays.rules[0]["course"]
            start = float(course["start_x"]), float(course["start_y"])
            self.reward_scale = world.reward_scale
        self._trail, self._counts = [start], []
        observation = np.empty(self._size, _FLOAT32)
        rates, counts = np.empty(self._users), np.empty(self._users, _INT64)
        world.check(begin_one(world.plain, observation, rates, counts))
        world.draw_paths([0])
        if world.has_routes:
            world.add_routes(_BEGINS, observation[None])
        self._running = True
        if self.render_mode == "human":
            self.render()
        return observation, _info(at_rest(*start), rates, counts)

    def step(self, action: Floats32) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise gym.error.ResetNeeded("No episode is running. Call reset() first.")
        if self.world.agent_weighs:
            action = self._take_weights(action)
        try:
            ax, ay = np.asarray(action).tolist()
            finite = math.isfinite(ax) and math.isfinite(ay)
        except (TypeError, ValueError):
            finite = False
        if not finite:
            raise InputError(f"An action is two finite numbers, not {action!r}.")
        observation = np.empty(self._size, _FLOAT32)
        rates, counts = np.empty(self._users), np.empty(self._users, _INT64)
        fields = advance_one(float(ax), float(ay), self.world.plain, observation, rates, counts)
        outcome = tuple.__new__(Outcome, fields)  # Twice as fast as Outcome(*fields).
        if self.world.has_routes:
            self.world.add_routes(_GOES_ON, observation[None])
        self._trail.append((outcome.x, outcome.y))
        if self.world.has_progress:
            self._counts.append(counts.copy())
        self._running = not outcome.terminated
        if self.render_mode == "human":
            self.render()
        return observation, outcome.reward, outcome.terminated, False, _info(outcome, rates, counts)

    def _take_weights(self, action: Any) -> Any:
        """Return the velocity."""
        size, values = self.world.action_size, np.empty(0)
        with suppress(TypeError, ValueError):
            values = np.array(action, float)
        if values.shape != (size,) or not np.isfinite(values).all():
            raise InputError(f"An action is {size} finite numbers here, not {action!r}.")
        self.world.set_weights(values[None, 2:])
        return values[:2]

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn("render() draws nothing: pass render_mode to gym.make.")
            return None
        if self._view is None:
            from uav_env.render.live import LiveView

            self._view = LiveView(self.render_mode, self.metadata["render_fps"])
        scenario = self.scenario
        return self._view.show(
            scenario, np.array(self._trail or [scenario.flight.start]), self.allocation
        )

    def close(self) -> None:
        if self._view is not None:
            self._view.close()
            self._view = None


def _info(outcome: Outcome, rates: Floats, counts: Ints) -> dict[str, Any]:
    position = np.empty(2)  # Quicker than np.array, which is a tenth of a whole step.
    position[X], position[Y] = outcome.x, outcome.y
    return {
        "position": position,
        "throughput": outcome.throughput,
        "rates": rates,
        "allocation": counts,
        "outage": outcome.outage,
        "shielded": outcome.shielded,
        "cost": outcome.cost,
        "energy_j": outcome.energy_j,
        "bits_per_joule": outcome.bits_per_joule,
    }
