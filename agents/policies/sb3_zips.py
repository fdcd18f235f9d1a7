"""Models that Stable-Baselines3 saved itself. They hold pickles, so they must be trusted."""

import json
import pickle
import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from agents.flying import Agent, Env, Policy, fresh_in_each_episode, world_of
from uav_env import InputError
from uav_env.basics.errors import require_extra
from uav_env.basics.files import read_bytes
from uav_env.basics.jit import Floats32
from uav_env.observation.rows import USER_ROW
from uav_env.observation.uav import HEADER

Saved = dict[str, Any]  # A model's attributes.
Normaliser = Callable[[Floats32], Any]
_RECURRENT = "_last_lstm_states"  # Only sb3-contrib's RecurrentPPO has this attribute.
_EVIDENCE = ("action_space", "observation_space", "_last_obs", "_last_original_obs")
# Every observation of every scenario has a 1 here, which any normalising or scaling would change.
_FIRST_USER_PRESENT = len(HEADER) + USER_ROW.present
_OWN_FUNCTION = (
    "write a function that does what the wrapper did round model.predict, and fly that, as in "
    "--agent file.py:policy."
)
_PASS_THEM = (
    "Pass the file that its VecNormalize saved, as --vec-normalize FILE (in Python, "
    f"vec_normalize=FILE). If another wrapper changed its observations, {_OWN_FUNCTION}"
)


def require_rl() -> None:
    require_extra("rl", "This", "torch", "stable_baselines3", "tensorboard")


def zip_agent(name: str, path: Path, trusted: bool, statistics: Path | None) -> Agent:
    """`statistics` is what `VecNormalize.save` wrote, if the model was trained under it."""
    if not trusted:
        raise InputError(
            f"{name}: a Stable-Baselines3 zip holds pickles, which can run any code. If you trust "
            "it, pass --trust-pickle (in Python, trust_pickle=True)."
        )
    require_rl()
    with _reading(name):
        saved = _saved_attributes(path)
    _check_spaces(name, saved)
    wanted = saved["observation_space"].shape
    normalise = _normaliser(statistics, wanted) if statistics else None
    _check_statistics(name, path, saved, normalise)
    kind = _algorithm_of(name, saved)
    with _reading(name):
        model = kind.load(path, device="cpu", custom_objects={"buffer_size": 1})

    def new_policy() -> Policy:
        state = None  # Only a recurrent model has one.

        def act(observation: Floats32) -> ArrayLike:
            nonlocal state
            seen = normalise(observation) if normalise else observation
            action, state = model.predict(seen, state, deterministic=True)
            return action

        return act

    def policy(env: Env) -> Policy:
        world = world_of(env)
        given = world.observation_space.shape
        if given != wanted:
            raise InputError(
                f"{name}: takes observations of shape {wanted}, and this scenario's are {given}. "
                "Use the numbers of users and zones, or --max-users and --max-zones, that it was "
                "trained with."
            )
        size = model.action_space.shape[0]
        if size != world.action_size:
            raise InputError(
                f"{name}: its actions are {size} numbers, and this env's are {world.action_size}. "
                "Give agents.fly the same weights= as in its training. If it was trained under an "
                f"action wrapper, {_OWN_FUNCTION}"
            )
        return fresh_in_each_episode(env, new_policy) if _RECURRENT in saved else new_policy()

    return Agent(name, policy)


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise InputError(f"{name}: not a readable Stable-Baselines3 model: {error}") from error


def _saved_attributes(path: Path) -> Saved:
    """The attributes that tell of its env are unpickled, and None if it has none."""
    from stable_baselines3.common.save_util import json_to_data

    with zipfile.ZipFile(path) as archive:
        saved: Saved = json.loads(archive.read("data"))
    evidence = json_to_data(json.dumps({key: saved.get(key) for key in _EVIDENCE}))
    return saved | {key: evidence.get(key) for key in _EVIDENCE}


def _check_spaces(name: str, saved: Saved) -> None:
    actions = saved["action_space"]
    if not (_is_vector(actions, 2) and (actions.low == -1).all() and (actions.high == 1).all()):
        raise InputError(
            f"{name}: its action space is {actions}. The env's is Box(-1, 1, (2,)), the velocity "
            f"along x and y. If it was trained under an action wrapper, {_OWN_FUNCTION}"
        )
    seen = saved["observation_space"]
    if not _is_vector(seen, _FIRST_USER_PRESENT + 1):
        raise InputError(
            f"{name}: its observation space is {seen}, and not the env's. If it was trained under "
            f"an observation wrapper, {_OWN_FUNCTION}"
        )


def _is_vector(space: object, least_size: int) -> bool:
    return isinstance(space, Box) and len(space.shape) == 1 and space.shape[0] >= least_size


def _algorithm_of(name: str, keys: Collection[str]) -> Any:
    """The class that saved a zip, which is told by the names of its attributes."""
    import stable_baselines3 as sb3

    if _RECURRENT in keys:
        require_extra("recurrent", f"{name} is a RecurrentPPO model, which", "sb3_contrib")
        from sb3_contrib import RecurrentPPO

        return RecurrentPPO
    marks = {"clip_range": sb3.PPO, "target_entropy": sb3.SAC, "policy_delay": sb3.TD3}
    return next((marks[key] for key in marks if key in keys), sb3.A2C)


def _normaliser(path: Path, shape: tuple[int, ...]) -> Normaliser:
    from stable_baselines3.common.vec_env import VecNormalize

    data = read_bytes(path, max_mb=256)
    try:
        saved = pickle.loads(data)
    except Exception as error:
        raise InputError(f"{path}: not what VecNormalize.save writes: {error!r}") from error
    if not isinstance(saved, VecNormalize):
        raise InputError(f"{path}: it holds a {type(saved).__name__}, and no VecNormalize.")
    own = saved.observation_space.shape
    if own != shape:
        raise InputError(f"{path}: it is for observations of shape {own}, and the model {shape}.")
    return saved.normalize_obs


def _check_statistics(name: str, path: Path, saved: Saved, normalise: Normaliser | None) -> None:
    """Raise `InputError` if the model would get another kind of observation than it learnt from."""
    last = saved["_last_obs"]
    if last is None:  # It has not learnt since it was made, or since it was given another env.
        if not normalise and (sign := _sign_of_statistics(path, saved)):
            raise InputError(f"{name}: {sign}, so it seems to need statistics. {_PASS_THEM}")
        return
    sample = np.ones(saved["observation_space"].shape, np.float32)
    gets_plain = _is_plain(normalise(sample) if normalise else sample)
    if _is_plain(last) and not gets_plain:
        raise InputError(
            f"{name}: it was trained on the env's own observations, and these VecNormalize "
            "statistics would change them. Leave them out."
        )
    if gets_plain and not _is_plain(last):
        lacking = ", and these statistics change none" if normalise else ""
        raise InputError(f"{name}: it learnt from normalised observations{lacking}. {_PASS_THEM}")


def _is_plain(observations: Floats32) -> bool:
    return bool(np.all(observations[..., _FIRST_USER_PRESENT] == 1))


def _sign_of_statistics(path: Path, saved: Saved) -> str | None:
    """Files are told by their first bytes, as none may be unpickled unasked."""
    # Algorithms with a replay buffer keep the original observation even without VecNormalize.
    if saved["_last_original_obs"] is not None and "buffer_size" not in saved:
        return "it was trained under VecNormalize"
    if not saved["observation_space"].is_bounded():
        return "its observations have no bounds, unlike the env's"
    for file in sorted({*path.parent.glob("*.p*k*l*"), *path.parent.glob("*/vecnormalize.pkl")}):
        with suppress(OSError), file.open("rb") as opened:
            if b"VecNormalize" in opened.read(256):
                return f"it doesn't say what it was trained on, and {file} lies beside it"
    return None
