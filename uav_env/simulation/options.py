"""The options that all env classes share, and the actions that they lead to."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats
from uav_env.problem import support
from uav_env.problem.setting import Setting

Shield = bool | Literal["arrival"]

_HEADINGS = np.radians(np.arange(0, 360, 45))
MOVES = np.vstack([(0, 0), np.column_stack([np.cos(_HEADINGS), np.sin(_HEADINGS)]).round(15)])
_CHOICES = {
    "shield": (True, False, "arrival"),
    "observation": ("plain", "routes"),
    "weights": ("scheduler", "agent"),
    "actions": ("continuous", "discrete"),
    "user_order": ("strongest", "scenario"),
    "penalties": (True, False),
}


class EnvOptions(NamedTuple):
    """The arguments of `gym.make`, as `UavOfdmaEnv` describes them."""

    shield: Shield = True
    max_users: int | None = None
    max_zones: int | None = None
    observation: str = "plain"
    weights: str = "scheduler"
    actions: str = "continuous"
    user_order: str = "strongest"
    penalties: bool = True

    @property
    def has_full_shield(self) -> bool:
        """Whether the shield keeps to the zones, the batteries and the separation too."""
        return self.shield not in (False, "arrival")

    def check(self, sources: Sequence[Setting]) -> None:
        """Raise `InputError` unless one env with these options can play all the `sources`."""
        for name, choices in _CHOICES.items():
            if (given := getattr(self, name)) not in choices:
                raise InputError(f"{name} is {' or '.join(map(repr, choices))}, not {given!r}.")
        if self.weights == "agent" and self.actions == "discrete":
            raise InputError("weights='agent' needs actions='continuous', as weights are numbers.")
        for source in sources:
            if self.observation == "routes":
                support.check_option(source.name, bool(source.fleet), support.ROUTES)
            if self.weights == "agent":
                if source.objective.traits.is_separable:
                    raise InputError(f"{source.name}: weights='agent' needs {support.FAIR}.")
                support.check_option(source.name, bool(source.fleet), support.AGENT_WEIGHTS)


def velocities_of(choices: Any) -> Floats:
    """(..., 2) for discrete actions (...), as shares of the top speed. Any others give none."""
    indices = np.asarray(choices)
    is_valid = indices.dtype.kind in "iu" and ((indices >= 0) & (indices < len(MOVES))).all()
    return MOVES[indices] if is_valid else np.empty(0)
