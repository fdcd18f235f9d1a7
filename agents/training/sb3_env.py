"""The vector environment in the form that Stable-Baselines3 takes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats32
from uav_env.inputs.loading import Sources
from uav_env.simulation.interface import episode_in
from uav_env.simulation.seeding import training_seeds
from uav_env.simulation.state import INFO_KEYS, LAST_KEYS, UAV_KEYS
from uav_env.vector_env import UavOfdmaVectorEnv


class SB3VecEnv(VecEnv):
    """The vector env in the form that Stable-Baselines3 takes. It needs the `rl` extra.

    An env resets in the step that ends its episode. Each UAV of a fleet counts as an env, so
    fleets train one shared policy.

    Args:
        scenario: A preset's name, a file, a `Scenario`, a `Family`, a suite or a list. The default
            is "paper-single".
        num_envs: The number of copies of the scenario. The default is 1.
        seed: Decides the episodes, as `seed()` does. The default, None, draws them at random.
        full_info: Whether every step fills the infos. By default they are empty until an episode
            ends, which keeps Python out of the hot path.
        **env_options: Those of `gym.make_vec`, such as `shield=False`. The only
            `autoreset_mode` is `SAME_STEP`.

    Attributes:
        num_envs: E, the copies times the UAVs in each.
        last_info: The last step's info, as arrays with a first axis of E.
        envs: The `UavOfdmaVectorEnv` inside.

    Example:
        >>> import numpy as np
        >>> import agents
        >>> envs = agents.SB3VecEnv("random", num_envs=4, seed=0)
        >>> observations = envs.reset()
        >>> observations, rewards, dones, infos = envs.step(np.zeros((4, 2)))
        >>> envs.last_info["position"].shape
        (4, 2)
    """

    def __init__(
        self,
        scenario: Sources = "paper-single",
        num_envs: int = 1,
        seed: int | None = None,
        full_info: bool = False,
        **env_options: Any,
    ) -> None:
        # `step_wait` does that reset itself, so the env inside must not.
        mode = env_options.pop("autoreset_mode", AutoresetMode.SAME_STEP)
        if mode not in (AutoresetMode.SAME_STEP, AutoresetMode.SAME_STEP.value):
            raise InputError(
                "Stable-Baselines3 needs envs that reset in the step that ends an episode. Leave "
                f"autoreset_mode out (got {mode!r})."
            )
        self.envs = envs = UavOfdmaVectorEnv(num_envs, scenario, **env_options)
        self._uavs = envs.world.uavs
        action = envs.world.new_action_space()
        super().__init__(num_envs * self._uavs, envs.world.observation_space, action)
        self.last_info: dict[str, Any] = {}
        self._full_info = full_info
        self._returns = np.zeros(self.num_envs)
        if seed is not None:
            self.seed(seed)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Give each copy a sequence of training episodes, from the next reset on.

        Two seeds share no sequence, and none is that of a seed below 2**63 in `gym.make`,
        `uav_env.load_scenario` or `evaluate.py`. So no test layout is trained on.

        Args:
            seed: A whole number, 0 or more. The default, None, takes one from NumPy's global
                generator, as Stable-Baselines3's own envs do.

        Returns:
            For each env, the seed with which `uav_env.load_scenario` gives its episodes.
        """
        if seed is None:
            seed = int(np.random.randint(2**63, dtype=np.uint64))
        self._seeds = self._for_each_uav(training_seeds(seed, self.envs.num_envs))
        return self._seeds

    def set_options(self, options: list[dict[str, Any]] | dict[str, Any] | None = None) -> None:
        """Give the next `reset` its options.

        Args:
            options: `{"episode": i}` for every env, or a list with a dict for each. The UAVs of a
                fleet must get the same. The default, None, takes back those that were given.
        """
        listed = options if isinstance(options, list | tuple) else [options] * self.num_envs
        episodes = [episode_in(each) for each in listed]
        by_copy = episodes[:: self._uavs]
        if len(episodes) != self.num_envs or episodes != self._for_each_uav(by_copy):
            raise InputError(
                f"Give one dict of options, or one for each of the {self.num_envs} envs. The UAVs "
                "of a fleet play the same episode."
            )
        self._options = [{"episode": episode} for episode in episodes]

    def _for_each_uav(self, by_copy: Sequence[Any]) -> list[Any]:
        return [each for each in by_copy for _ in range(self._uavs)]

    def reset(self) -> Floats32:
        """The observations (E, size) of new episodes, by the last `seed` and `set_options`."""
        options = {"episode": [each.get("episode") for each in self._options[:: self._uavs]]}
        observations = self._reset(seed=self._seeds[:: self._uavs], options=options)[0]
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = 0
        return observations

    def _reset(self, **arguments: Any) -> tuple[Floats32, dict[str, Any]]:
        observations, info = self.envs.reset(**arguments)
        return observations.reshape(self.num_envs, -1), self._by_uav(info)

    def _by_uav(self, info: dict[str, Any]) -> dict[str, Any]:
        if not self.envs.world.uav_axis:
            return info
        own = {key: np.concatenate(info[key]) for key in UAV_KEYS}
        return self._repeated(info) | own

    def _repeated(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: self._repeated(each) for key, each in value.items()}
        return np.repeat(value, self._uavs, axis=0)

    def step_async(self, actions: Floats32) -> None:
        """`actions` (E, 2) are velocities as shares of the top speed. Discrete ones are (E,)."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """The observations (E, size), the rewards (E,), the dones (E,) and a list of infos."""
        actions = self._actions
        shape: Any = self.envs.action_space.shape
        if np.size(actions) == math.prod(shape):  # The env names the fault in any others.
            actions = np.reshape(actions, shape)
        observations, *flags, info = self.envs.step(actions)
        observations = observations.reshape(self.num_envs, -1)
        self.last_info = self._by_uav(info)
        rewards, terminated, truncated = (np.repeat(each, self._uavs) for each in flags)
        self._returns += rewards
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if self._full_info:
            infos = _one_by_one(self.last_info)
        dones = terminated | truncated
        if dones.any():
            slots = np.repeat(self.envs.world.slots_flown, self._uavs)
            for i in np.flatnonzero(dones):
                infos[i]["terminal_observation"] = observations[i]
                infos[i]["TimeLimit.truncated"] = bool(truncated[i] and not terminated[i])
                infos[i]["episode"] = {"r": float(self._returns[i]), "l": int(slots[i])}
                if terminated[i]:
                    infos[i] |= {key: self.last_info[key][i].item() for key in LAST_KEYS}
            observations = self._reset(options={"reset_mask": dones[:: self._uavs]})[0]
            self._returns[dones] = 0
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Sequence[Any]:
        """An array (height, width, 3) for each env, or Nones without `render_mode="rgb_array"`."""
        return self._for_each_uav(self.envs.render() or [None] * self.envs.num_envs)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.envs, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """The envs are built once, so only the `np_random` that they all share can be set."""
        if attr_name != "np_random" or len(set(self._get_indices(indices))) != self.num_envs:
            raise InputError(
                f"set_attr can't change {attr_name!r} in these envs: they are one object, which is "
                "built once. Make a new SB3VecEnv, and hand it to model.set_env."
            )
        self.envs.np_random = value

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """The envs are one object, so any method but `reset` is called once for them all."""
        if method_name == "reset":
            return self._reset_some(list(self._get_indices(indices)), *args, **kwargs)
        result = getattr(self.envs, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def _reset_some(self, chosen: list[int], seed: int | None = None, options: Any = None) -> list:
        mask = np.zeros(self.envs.num_envs, np.bool_)
        mask[np.array(chosen, int) // self._uavs] = True
        options = {"reset_mask": mask, "episode": episode_in(options)}
        observations, info = self._reset(seed=[seed] * len(mask), options=options)
        self._returns[np.repeat(mask, self._uavs)] = 0
        infos = _one_by_one(info)
        return [(observations[i], infos[i]) for i in chosen]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _one_by_one(info: dict[str, Any]) -> list[dict[str, Any]]:
    kinds = [kind for kind in info["costs"] if not kind.startswith("_")]
    sizes = zip(*(info["costs"][kind] for kind in kinds), strict=True)
    costs = (dict(zip(kinds, row, strict=True)) for row in sizes)
    rows = zip(*(info[key] for key in INFO_KEYS), costs, strict=True)
    return [dict(zip((*INFO_KEYS, "costs"), row, strict=True)) for row in rows]
