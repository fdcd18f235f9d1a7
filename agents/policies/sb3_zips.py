"""Models that Stable-Baselines3 saved itself. They hold pickles, so they must be trusted."""

import inspect
import math
import pickle
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete
from numpy.typing import ArrayLike

from agents.flying import Env, Policy, fresh_in_each_episode, world_of
from uav_env import InputError
from uav_env.basics.errors import require_extra
from uav_env.basics.files import read_bytes
from uav_env.basics.jit import Floats32
from uav_env.observation.rows import USER_ROW
from uav_env.observation.uav import HEADER
from uav_env.simulation.options import MOVES

Saved = dict[str, Any]  # A model's attributes.
# Every observation of every scenario has a 1 here, which any normalising or scaling would change.
_FIRST_USER_PRESENT = len(HEADER) + USER_ROW.present
_OWN_FUNCTION = (
    "pass that to agents.load_agent in wrappers=[...], or write a function that does what it did "
    "round model.predict, and fly that, as in --agent file.py:policy."
)
_PASS_THEM = (
    "Pass the file that its VecNormalize saved, as --vec-normalize FILE (in Python, "
    f"vec_normalize=FILE). If another wrapper changed its observations, {_OWN_FUNCTION}"
)


def require_rl() -> None:
    require_extra("rl", "This", "torch", "stable_baselines3", "tensorboard")


class ZipModel:
    """A zip's policy network, and what the zip says of the env that it learnt in.

    `statistics` is what `VecNormalize.save` wrote, if the model was trained under it, and `frames`
    is how many observations the user says that it stacks.
    """

    def __init__(
        self, name: str, path: Path, trusted: bool, statistics: Path | None, frames: int | None
    ) -> None:
        if not trusted:
            raise InputError(
                f"{name}: a Stable-Baselines3 zip holds pickles, which can run any code. If you "
                "trust it, pass --trust-pickle (in Python, trust_pickle=True)."
            )
        if not (frames is None or (isinstance(frames, int) and frames > 0)):
            raise InputError(f"{name}: frame_stack must be 1 or more (got {frames!r}).")
        self.name = name
        self.path = path
        self.frames = frames
        self.saved, self.network = _read_zip(name, path)
        self.statistics: Any = _statistics_in(statistics) if statistics else None
        self._shape = self.saved["observation_space"].shape
        # The env notes these on its action space, which wrappers of observations leave alone.
        self.env_options = getattr(self.saved["action_space"], "env_options", {})

    @property
    def _frame_size(self) -> int:
        """The size of one observation. Gymnasium stacks them in rows, and SB3 in one vector."""
        total = math.prod(self._shape)
        noted = getattr(self.saved["action_space"], "observation_size", self._shape[-1])
        if self.frames:
            return total // self.frames
        return self._shape[-1] if total % noted else noted

    def check(self, options: Mapping[str, Any]) -> None:
        """Raise `InputError` unless it learnt from the env's own observations and actions."""
        actions = self.saved["action_space"]
        if {**self.env_options, **options}.get("actions") == "discrete":
            is_ours = actions == Discrete(len(MOVES))
        else:
            is_vector = isinstance(actions, Box) and len(actions.shape) == 1
            is_ours = is_vector and actions == Box(-1.0, 1.0, (max(actions.shape[0], 2),))
        if not is_ours:
            raise InputError(
                f"{self.name}: its action space is {actions}, and not the env's. If it was trained "
                f"under an action wrapper, {_OWN_FUNCTION}"
            )
        seen = self.saved["observation_space"]
        if not (isinstance(seen, Box) and self._frame_size > _FIRST_USER_PRESENT):
            raise InputError(
                f"{self.name}: its observation space is {seen}, and not the env's. If it was "
                f"trained under an observation wrapper, {_OWN_FUNCTION}"
            )
        self._check_statistics()

    def policy(self, env: Env) -> Policy:
        """The function from that env's observations to actions."""
        world = world_of(env)
        seen = world.observation_space if world.uav_axis else env.observation_space
        is_stacked = seen.shape != self._shape
        if is_stacked and seen.shape != (self._frame_size,):
            raise InputError(
                f"{self.name}: takes observations of shape {self._shape}, and this scenario's are "
                f"{seen.shape}. Use the kind of scenario, the --max-users, the --max-zones and any "
                "frame_stack that it was trained with."
            )
        actions = world.new_action_space() if world.uav_axis else env.action_space
        if actions != self.saved["action_space"]:
            raise InputError(
                f"{self.name}: its actions are {self.saved['action_space']}, and this env's are "
                f"{actions}. Give it the same actions= and weights= as in its training."
            )
        return fresh_in_each_episode(env, lambda: self._new_policy(is_stacked))

    def _new_policy(self, is_stacked: bool) -> Policy:
        state = None  # Only a recurrent model has one.
        stack = None

        def act(observation: Floats32) -> ArrayLike:
            nonlocal state, stack
            seen = self._normalised(observation)
            if is_stacked:
                if stack is None:  # Gymnasium pads with the first observation, and SB3 with zeros.
                    stack = np.resize(seen if len(self._shape) > 1 else 0 * seen, self._shape)
                stack = np.append(stack.ravel()[len(seen) :], seen).reshape(self._shape)
                seen = self._normalised(stack)
            action, state = self.network.predict(seen, state, deterministic=True)
            return action

        return act

    def _normalised(self, seen: Floats32) -> Any:
        """Statistics are of single observations or of stacks, by the order of the wrappers."""
        is_theirs = self.statistics and self.statistics.observation_space.shape == np.shape(seen)
        return self.statistics.normalize_obs(seen) if is_theirs else seen

    def _check_statistics(self) -> None:
        name = self.name
        own = self.statistics.observation_space.shape if self.statistics else self._shape
        if own not in (self._shape, (self._frame_size,)):
            cause = f"its statistics are for observations of shape {own}"
            raise InputError(f"{name}: {cause}, and the model {self._shape}.")
        last = self.saved.get("_last_obs")
        if last is None:  # It has not learnt since it was made, or since it was given another env.
            if not self.statistics and (sign := _sign_of_statistics(self.path, self.saved)):
                raise InputError(f"{name}: {sign}, so it seems to need statistics. {_PASS_THEM}")
            return
        gets_plain = self._is_plain(self._normalised(np.ones(own, np.float32))[None])
        if self._is_plain(last) and not gets_plain:
            raise InputError(
                f"{name}: it was trained on the env's own observations, and these VecNormalize "
                "statistics would change them. Leave them out."
            )
        if gets_plain and not self._is_plain(last):
            lacking = ", and these statistics change none" if self.statistics else ""
            cause = f"it learnt from normalised observations{lacking}"
            raise InputError(f"{name}: {cause}. {_PASS_THEM}")

    def _is_plain(self, batch: Floats32) -> bool:
        newest = batch.reshape(len(batch), -1)[:, -self._frame_size :]
        return bool(np.all(newest[:, _FIRST_USER_PRESENT] == 1))


def _read_zip(name: str, path: Path) -> tuple[Saved, Any]:
    """A zip names its policy's class, and only the policy is needed to fly, whatever trained it."""
    require_rl()
    from stable_baselines3.common.save_util import load_from_zip_file

    # Schedules are pickled as code, which only the Python that saved them can read.
    unread = dict.fromkeys(("lr_schedule", "learning_rate", "clip_range", "exploration_schedule"))
    try:
        saved: Any
        saved, weights, _ = load_from_zip_file(path, custom_objects=unread, device="cpu")
        offered = {"lr_schedule": lambda progress: 0.0, "use_sde": saved.get("use_sde", False)}
        taken = inspect.signature(saved["policy_class"]).parameters
        given = {key: offered[key] for key in offered if key in taken} | saved["policy_kwargs"]
        network = saved["policy_class"](saved["observation_space"], saved["action_space"], **given)
        network.load_state_dict(weights["policy"])
    except Exception as error:
        if getattr(error, "name", None) == "sb3_contrib":
            require_extra("recurrent", f"{name} is a model of sb3-contrib, which", "sb3_contrib")
        raise InputError(f"{name}: not a readable Stable-Baselines3 model: {error}") from error
    return saved, network


def _statistics_in(path: Path) -> Any:
    from stable_baselines3.common.vec_env import VecNormalize

    data = read_bytes(path, max_mb=256)
    try:
        saved = pickle.loads(data)
    except Exception as error:
        raise InputError(f"{path}: not what VecNormalize.save writes: {error!r}") from error
    if not isinstance(saved, VecNormalize):
        raise InputError(f"{path}: it holds a {type(saved).__name__}, and no VecNormalize.")
    return saved


def _sign_of_statistics(path: Path, saved: Saved) -> str | None:
    """Files are told by their first bytes, as none may be unpickled unasked."""
    # Algorithms with a replay buffer keep the original observation even without VecNormalize.
    if saved.get("_last_original_obs") is not None and "buffer_size" not in saved:
        return "it was trained under VecNormalize"
    if not saved["observation_space"].is_bounded():
        return "its observations have no bounds, unlike the env's"
    for file in sorted({*path.parent.glob("*.p*k*l*"), *path.parent.glob("*/vecnormalize.pkl")}):
        with suppress(OSError), file.open("rb") as opened:
            if b"VecNormalize" in opened.read(256):
                return f"it doesn't say what it was trained on, and {file} lies beside it"
    return None
