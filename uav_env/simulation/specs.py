"""An env's `spec` in plain data, so that it has a JSON form from which Minari can make it again."""

import os
from dataclasses import replace
from enum import Enum

import numpy as np
from gymnasium.envs.registration import EnvSpec

from uav_env.simulation.world import World


class Recoverable:
    """For an env with a `world`. Gymnasium puts its arguments in its spec as they came."""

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
            if "scenario" in arguments and not _is_built_in(arguments["scenario"]):
                arguments["scenario"] = self.world.source.model_dump(mode="json")
            spec = replace(spec, kwargs=arguments)
        self._spec = spec


def _is_built_in(scenario: object) -> bool:
    """Whether this is the name of a preset or of a suite's member."""
    return isinstance(scenario, str) and not os.path.isfile(scenario)


def _plain(value: object) -> object:
    if isinstance(value, Enum):
        return value.value
    return value.item() if isinstance(value, np.generic) else value
