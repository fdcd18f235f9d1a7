"""A saved agent: `agent.json` describes a network, and safetensors hold its weights."""

from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import safetensors
import safetensors.torch
from pydantic import Field
from torch import Tensor, nn

from agents.encoder import SetEncoder
from agents.flying import Agent, Policy
from uav_env import InputError
from uav_env.fields import Table
from uav_env.files import atomic_path, read_versioned
from uav_env.jit import Floats32
from uav_env.observation import CHANGE_ROW, HEADER, PATH_LOSS, USER_ROW, ZONE_ROW, change_size

FORMAT = 1
_ENV = "UavOfdma-v0"
DESCRIPTION, BEST, LAST = "agent.json", "best.safetensors", "last.safetensors"
PREFIX = "agent."  # Other tensors in a checkpoint are for resuming.
# Actions are stretched by this, so that full speed in any direction isn't at the edge of the box.
ACTION_GAIN = 2.0
STILL = (HEADER, USER_ROW, ZONE_ROW)
CHANGING = (*STILL, CHANGE_ROW, PATH_LOSS)
Width = Annotated[int, Field(ge=3, le=4096)]


class Description(Table):
    """The content of `agent.json`."""

    format: int = FORMAT
    env: str = _ENV
    observation: tuple[tuple[str, ...], ...] = STILL
    width: Width
    layers: Annotated[tuple[Width, ...], Field(max_length=16)]
    squash: Literal["clip", "tanh"]


class Actor(nn.Module):
    """The deterministic part of a PPO, SAC or TD3 policy."""

    def __init__(self, description: Description) -> None:
        super().__init__()
        self.description = description
        self.encoder = SetEncoder(None, 1, description.width, description.observation == CHANGING)
        sizes = (self.encoder.features_dim, *description.layers, 2)
        self.layers = nn.ModuleList(nn.Linear(*pair) for pair in pairwise(sizes))

    def _policy(self, user_rows: int, stop: int | None) -> Policy:
        encode, squash = self.encoder.in_numpy(user_rows), self.description.squash
        layers = [[p.detach().numpy().T for p in layer.parameters()] for layer in self.layers]

        def act(observations: Floats32) -> Floats32:
            """For one observation, or for rows of them."""
            values = encode(np.atleast_2d(observations)[:, :stop])
            for index, (weight, bias) in enumerate(layers):
                values = (np.maximum(values, 0) if index else values) @ weight + bias
            actions = ACTION_GAIN * (np.tanh(values) if squash == "tanh" else values.clip(-1, 1))
            actions /= np.maximum(np.hypot(actions[:, :1], actions[:, 1:]), 1)
            return actions.astype(np.float32).reshape(*np.shape(observations)[:-1], 2)

        return act

    def as_agent(self, name: str) -> Agent:
        def policy(env: Any) -> Policy:
            rows, changes = env.unwrapped.world.user_rows, env.unwrapped.world.source.changes
            if self.encoder.changes and not changes:
                raise InputError(
                    f"{name}: it observes movement and fading, and this scenario's observation has "
                    "none. Add [mobility] or [channel], or use an agent such as pretrained."
                )
            # An agent for a still world reads the first part of a changing one's observation.
            stop = -change_size(rows) if changes and not self.encoder.changes else None
            return self._policy(rows, stop)

        return Agent(name, policy)


def write_tensors(path: Path, tensors: Mapping[str, Tensor], notes: str = "") -> None:
    own = {key: value.detach().cpu().contiguous().clone() for key, value in tensors.items()}
    with atomic_path(path) as temporary:
        temporary.write_bytes(safetensors.torch.save(own, {"notes": notes}))


def read_tensors(path: Path, prefix: str = "") -> tuple[dict[str, Tensor], str]:
    """The tensors whose names begin with `prefix`, less that, and the notes."""
    if not path.is_file():
        raise InputError(f"{path}: no such file.")
    try:
        with safetensors.safe_open(path, "pt") as file:
            keys = [key for key in file.keys() if key.startswith(prefix)]  # noqa: SIM118
            tensors = {key.removeprefix(prefix): file.get_tensor(key).clone() for key in keys}
            return tensors, (file.metadata() or {}).get("notes", "")
    except safetensors.SafetensorError as error:
        raise InputError(f"{path}: damaged, or not safetensors: {error}.") from None


def read_agent(name: str, path: Path) -> Agent:
    """`path` is a run folder, for its best weights, or a file in one."""
    folder = path if path.is_dir() else path.parent
    weights = folder / BEST if path.is_dir() or path.name == DESCRIPTION else path
    if not (folder / DESCRIPTION).exists():
        raise InputError(f"{name}: not a saved agent: there is no {DESCRIPTION} in {folder}.")
    data = read_versioned(folder / DESCRIPTION, "a saved agent", FORMAT, max_mb=1)
    description = Description.parse(data, folder / DESCRIPTION)
    if description.env != _ENV or description.observation not in (STILL, CHANGING):
        raise InputError(f"{name}: the observation that it was trained on isn't {_ENV}'s.")
    actor, tensors = Actor(description), read_tensors(weights, PREFIX)[0]
    try:
        actor.load_state_dict(tensors)
    except RuntimeError:
        raise InputError(f"{weights}: these weights don't fit {DESCRIPTION}.") from None
    if not all(tensor.isfinite().all() for tensor in tensors.values()):
        raise InputError(f"{weights}: some weights are not finite numbers.")
    return actor.as_agent(name)
