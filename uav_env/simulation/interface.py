"""What the env classes share: the checks of `reset`'s options, and a `spec` in plain data."""

import os
from collections.abc import Mapping
from dataclasses import replace
from enum import Enum
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import ArrayLike

from uav_env.basics.errors import InputError, suggest
from uav_env.basics.jit import Bools
from uav_env.simulation.world import World

# Minari's DataCollector acts on this key itself, and then hands it on to the env.
_FOR_WRAPPERS = ("minari_autoseed",)


def checked_options(options: object, *known: str) -> dict[str, Any]:
    """`options`, or an empty dict for None. A key that is not `known` raises `InputError`."""
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise InputError(f"The options of reset are a dict, not {options!r}.")
    for key in options:
        if key not in known and key not in _FOR_WRAPPERS:
            raise InputError(
                f"reset has no option {key!r}. {suggest(str(key), known)} The scenario and the "
                "shield are chosen when the env is made."
            )
    return dict(options)


def checked_episode(episode: object) -> int | None:
    """The place in a sequence of episodes, or None for the next one."""
    if episode is None:
        return None
    is_flag = isinstance(episode, bool)
    if is_flag or not isinstance(episode, int | np.integer) or not 0 <= episode < 2**62:
        raise InputError(f"An episode is a whole number, from 0 up (got {episode!r}).")
    return int(episode)


def episode_in(options: object) -> int | None:
    """The episode that the `options` of one env's reset ask for, if they do."""
    return checked_episode(checked_options(options, "episode").get("episode"))


def checked_mask(mask: ArrayLike, count: int) -> Bools:
    """A copy of `mask` (count,). Numbers are refused, as indices and flags can look alike."""
    flags = np.array(mask)
    if flags.dtype != np.bool_ or flags.shape != (count,):
        raise InputError(
            f"reset_mask needs {count} booleans, one for each env (got {mask!r:.60}). For indices, "
            f"pass np.isin(np.arange({count}), indices)."
        )
    return flags


def one_for_each(values: Any, count: int, what: str) -> list[Any]:
    """`values` as a list of `count`. A single value is repeated."""
    if not np.iterable(values) or isinstance(values, str):
        return [values] * count
    listed = list(values)
    if len(listed) != count:
        raise InputError(f"Give one {what}, or one for each of the {count} envs.")
    return listed


class Recoverable:
    """For an env with a `world`: a spec with a JSON form, from which Minari can make it again."""

    world: World
    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        """How to make this env again. A file's scenario is held whole, as the file may change."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            arguments = {key: _plain(value) for key, value in spec.kwargs.items()}
            given = arguments.get("scenario", "")
            # Only a preset, a suite or its member has a name.
            if not isinstance(given, str) or os.path.isfile(given):
                dumps = [each.source.model_dump(mode="json") for each in self.world.members]
                arguments["scenario"] = dumps if len(dumps) > 1 else dumps[0]
            spec = replace(spec, kwargs=arguments)
        self._spec = spec


def _plain(value: object) -> object:
    if isinstance(value, Enum):
        return value.value
    return value.item() if isinstance(value, np.generic) else value
