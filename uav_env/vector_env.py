"""The native vector environment, behind `gym.make_vec`."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from uav_env.basics.errors import InputError
from uav_env.basics.jit import Bools, Floats, Floats32, Ints
from uav_env.basics.rng import seed_key
from uav_env.inputs.loading import Sources
from uav_env.problem.scenario import Scenario
from uav_env.simulation.interface import (
    Recoverable,
    checked_episode,
    checked_mask,
    checked_options,
    one_for_each,
)
from uav_env.simulation.options import EnvOptions, Shield
from uav_env.simulation.seeding import Reseedable
from uav_env.simulation.stage import Stage
from uav_env.simulation.state import INFO_KEYS, LAST_KEYS, OUTCOME_KEYS
from uav_env.simulation.world import World

MAX_ENVS = 2**20
_MASK_KEYS = tuple(f"_{key}" for key in (*INFO_KEYS, "costs"))


class UavOfdmaVectorEnv(Recoverable, Reseedable, VectorEnv[Floats32, Floats32, Any]):
    """E copies of `UavOfdmaEnv`, stepped together by kernels. `gym.make_vec` makes it.

    Observations, actions, rewards and infos are those of `UavOfdmaEnv`, with a first axis of E.
    For a fleet, observations, actions, `position` and `shielded` have a second axis of U UAVs.
    After `reset(seed=s)`, copy i plays the same episodes as a single env reset with s + i.

    Args:
        num_envs: E, from 1 to 2**20. The default is 1.
        scenario: As in `UavOfdmaEnv`, with or without a fleet. The default is "paper-single".
        render_mode: "rgb_array" or None, the default.
        shield: Whether actions are corrected, as in `UavOfdmaEnv`. The default is True.
        max_users: The observation's rows for users. The default is the scenario's number.
        max_zones: The observation's rows for zones. The default suits the scenario.
        autoreset_mode: Any of Gymnasium's three modes. The default is `NEXT_STEP`.
        max_episode_steps: Truncates episodes, as `TimeLimit` does. None, the default, and -1 don't.
        observation: "plain", the default, or "routes".
        weights: Who weighs the users: the "scheduler", which is the default, or the "agent".
        **options: `actions`, `user_order` and `penalties`, as in `UavOfdmaEnv`.

    Attributes:
        observation_layout: From each block's name to its place in one UAV's observation.
        reward_scale: The score that a reward of 1 stands for. It is NaN if it varies by episode.

    Example:
        >>> import gymnasium as gym
        >>> import uav_env
        >>> envs = gym.make_vec("UavOfdma-v0", num_envs=4, scenario="random")
        >>> observations, info = envs.reset(seed=0)
        >>> observations, rewards, *ended, info = envs.step(envs.action_space.sample())
        >>> rewards.shape, info["rates"].shape
        ((4,), (4, 5))
    """

    metadata: dict[str, Any] = {  # noqa: RUF012
        "render_modes": ["rgb_array"],
        "render_fps": 10,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Sources = "paper-single",
        render_mode: str | None = None,
        shield: Shield = True,
        max_users: int | None = None,
        max_zones: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        observation: str = "plain",
        weights: str = "scheduler",
        **options: Any,
    ) -> None:
        if max_episode_steps not in (None, -1) and not (
            isinstance(max_episode_steps, int | np.integer) and max_episode_steps > 0
        ):
            raise InputError(f"max_episode_steps must be 1 or more (got {max_episode_steps!r}).")
        if not isinstance(num_envs, int | np.integer) or not 1 <= num_envs <= MAX_ENVS:
            raise InputError(f"num_envs must be from 1 to {MAX_ENVS:,} (got {num_envs!r}).")
        if render_mode not in (None, "rgb_array"):
            raise InputError("A vector env renders 'rgb_array' only. Watch one env with gym.make.")
        self.num_envs = int(num_envs)
        self.render_mode = render_mode
        self._mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self._mode}
        chosen = EnvOptions(shield, max_users, max_zones, observation, weights, **options)
        self.world = world = World(scenario, self.num_envs, chosen)
        self.observation_layout = world.layout
        self.single_action_space = reduce(batch_space, world.uav_axis, world.new_action_space())
        self.single_observation_space = reduce(batch_space, world.uav_axis, world.observation_space)
        self._shape = self.num_envs, *world.uav_axis, world.action_size
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.reward_scale = world.reward_scale
        self._cost_kinds = world.state.cost_kinds
        self._cost_masks = [f"_{kind}" for kind in self._cost_kinds]
        self._max_steps = None if max_episode_steps == -1 else max_episode_steps
        self._has_begun = False
        self._over = np.zeros(num_envs, np.bool_)
        self._all = np.ones(num_envs, np.bool_)
        if render_mode:
            self.record()

    def record(self) -> None:
        """Keep each env's path and allocation from the next reset on, for `flown`."""
        self.world.record()

    def flown(self, e: int) -> tuple[Scenario, Floats, Ints | None]:
        """One copy's episode so far. It needs `record` or a `render_mode`.

        Args:
            e: The copy, counted from 0.

        Returns:
            Its scenario, its positions in metres and any allocation, as `uav_env.score` takes them.
        """
        return self.world.flown(e)[:3]

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Floats32, dict[str, Any]]:
        """Begin an episode in every copy, or in some.

        Args:
            seed: One seed s, which gives copy i the seed s + i, or a seed or None for each copy.
                The default, None, plays the next episodes.
            options: `{"reset_mask": mask}` resets only the copies that the booleans `mask` (E,)
                flag. `{"episode": i}` makes each copy that is reset play episode i of its sequence,
                and go on from there. In place of i there may be a number or None for each copy.

        Returns:
            The observations (E, size) and the info.

        Raises:
            InputError: If `options` has any other key.
        """
        options = checked_options(options, "episode", "reset_mask")
        which = checked_mask(options.get("reset_mask", self._all), self.num_envs)
        if not (self._has_begun or which.all()):
            raise InputError("reset_mask needs a full reset before it.")
        episodes = []
        if options.get("episode") is not None:
            given = one_for_each(options["episode"], self.num_envs, "episode")
            episodes = list(map(checked_episode, given))
        if seed is not None or self._wants_seed:
            self._seed(which, seed)
        for e, episode in enumerate(episodes):
            if which[e] and episode is not None:
                self.world.skip_to(e, episode)
        self._run(self.world.stages.reset, which)
        self._over = self._over & ~which
        self._has_begun = True
        self._wants_seed = False
        return self._observations(), self._info(which)

    def _seed(self, which: Bools, seed: Any) -> None:
        if isinstance(seed, int | np.integer):
            self._seed_generator(int(seed))
            seed = range(int(seed), int(seed) + self.num_envs)
        seeds = one_for_each(seed, self.num_envs, "seed")
        keys = [None if each is None else int(seed_key(each)) for each in seeds]
        for e, key in enumerate(keys):
            if which[e] and (key is not None or self._wants_seed):
                self.world.seed(e, self._random_seed() if key is None else key)

    def step(self, actions: Floats32) -> tuple[Floats32, Floats, Bools, Bools, dict[str, Any]]:
        """Fly one slot in every copy.

        Args:
            actions: (E, 2), or a fleet's (E, U, 2): velocities as shares of the top speed. With
                `weights="agent"`, the users' weights follow on the last axis. Discrete actions are
                (E,), or a fleet's (E, U).

        Returns:
            The observations, the rewards (E,), terminated (E,), truncated (E,) and the info.
        """
        if not self._has_begun or (self._mode is AutoresetMode.DISABLED and self._over.any()):
            raise gym.error.ResetNeeded("An episode isn't running. Call reset() first.")
        world = self.world
        try:
            moves = np.asarray(world.decode(actions), dtype=float)
        except (TypeError, ValueError):
            moves = np.empty(0)
        if moves.shape != self._shape or not np.isfinite(moves).all():
            shape = self.action_space.shape
            raise InputError(f"Actions must have shape {shape}, each {world.action_in_words}.")
        world.state.actions[:] = moves.reshape(world.state.actions.shape)
        if np.count_nonzero(self._over):  # This is several times quicker than `any`.
            self._run(world.stages.reset, self._over)
            self._run(world.stages.step, ~self._over)
        else:
            self._run(world.stages.step, self._all)
        outcomes = world.state.core.outcomes
        reward = np.array(outcomes["reward"])
        terminated = np.array(outcomes["terminated"])
        truncated = np.zeros(self.num_envs, np.bool_)
        if self._max_steps:
            truncated = world.slots_flown >= self._max_steps
        self._over = terminated | truncated
        final = self._reset_at_once() if self._mode is AutoresetMode.SAME_STEP else {}
        return self._observations(), reward, terminated, truncated, self._info(self._all) | final

    def _reset_at_once(self) -> dict[str, Any]:
        """Reset the copies that have ended. Return their last step, as entries of the info."""
        over = self._over
        if not over.any():
            return {}
        observations = np.full(self.num_envs, None)
        observations[over] = np.fromiter(self._observations()[over], object)
        final = {"final_obs": observations, "final_info": self._info(over)}
        self._run(self.world.stages.reset, over)
        self._over = ~self._all
        return final | {f"_{key}": over.copy() for key in final}

    def _run(self, stages: list[Stage], which: Bools) -> None:
        envs = self.world.indices if which is self._all else np.flatnonzero(which)
        if len(envs):
            self.world.run(stages, envs)

    def _by_uav(self, values: np.ndarray) -> np.ndarray:
        """A lone UAV's `values` (E, U, ...) are reported without the axis U."""
        return values if self.world.uav_axis else values[:, 0]

    def _observations(self) -> Floats32:
        return np.array(self._by_uav(self.world.state.outputs.observations))

    def _info(self, mask: Bools) -> dict[str, Any]:
        out = self.world.state.outputs
        outcomes = self.world.state.core.outcomes
        info: dict[str, Any] = {key: np.array(outcomes[key]) for key in OUTCOME_KEYS}
        info["position"] = np.array(self._by_uav(out.positions))
        info["shielded"] = np.array(self._by_uav(out.shielded))
        info["rates"] = np.array(out.rates)
        info["allocation"] = np.array(out.allocation)
        for key in _MASK_KEYS:
            info[key] = mask.copy()
        info["costs"] = dict(zip(self._cost_kinds, out.costs.T.copy(), strict=True))
        info["costs"].update(dict.fromkeys(self._cost_masks, info["_costs"]))
        if np.count_nonzero(ended := mask & outcomes["terminated"]):
            for key in LAST_KEYS:
                info[key] = outcomes[key] * ended
                info[f"_{key}"] = ended.copy()
        return info

    def render(self) -> tuple[Any, ...] | None:
        """Draw every copy's episode so far.

        Returns:
            A (height, width, 3) array for each copy, or None without a `render_mode`.
        """
        if self.render_mode is None:
            return None
        from uav_env.render.live import LiveView

        view = LiveView("rgb_array", 0)
        return tuple(view.show(*self.world.flown(e)) for e in range(self.num_envs))
