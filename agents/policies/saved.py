"""A saved agent: `agent.json` describes a network, and safetensors hold its weights."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import safetensors.numpy

from agents.flying import Agent
from agents.policies.description import ENV, FORMAT, ROUTED, Description, entries_of
from agents.policies.network import network_agent
from uav_env.basics.errors import InputError
from uav_env.basics.files import atomic_path, read_versioned

DESCRIPTION = "agent.json"
BEST = "best.safetensors"
LAST = "last.safetensors"
PREFIX = "agent."  # Other tensors in a checkpoint are for resuming.


def write_tensors(path: Path, tensors: Mapping[str, np.ndarray], notes: str = "") -> None:
    own = {key: np.array(value, order="C") for key, value in tensors.items()}
    with atomic_path(path) as temporary:
        temporary.write_bytes(safetensors.numpy.save(own, {"notes": notes}))


def read_tensors(path: Path, prefix: str = "") -> tuple[dict[str, np.ndarray], str]:
    """The arrays whose names begin with `prefix`, less that, and the notes."""
    if not path.is_file():
        raise InputError(f"{path}: no such file.")
    try:
        with safetensors.safe_open(path, "np") as file:
            keys = [key for key in file.keys() if key.startswith(prefix)]  # noqa: SIM118
            tensors = {key.removeprefix(prefix): file.get_tensor(key).copy() for key in keys}
            return tensors, (file.metadata() or {}).get("notes", "")
    except (safetensors.SafetensorError, TypeError) as error:
        raise InputError(f"{path}: damaged, or not safetensors: {error}.") from None


def read_description(path: Path) -> Description:
    """What an `agent.json` says of its network."""
    data = read_versioned(path, "a saved agent", FORMAT, max_mb=1)
    return Description.parse(data, path)


def read_agent(name: str, path: Path) -> Agent:
    """`path` is a run folder, for its best weights, or a file in one."""
    folder = path if path.is_dir() else path.parent
    weights = folder / BEST if path.is_dir() or path.name == DESCRIPTION else path
    if not (folder / DESCRIPTION).exists():
        raise InputError(f"{name}: not a saved agent: there is no {DESCRIPTION} in {folder}.")
    description = read_description(folder / DESCRIPTION)
    known = entries_of(description.blocks), ROUTED
    if description.env != ENV or description.observation not in known:
        raise InputError(f"{name}: the observation that it was trained on isn't {ENV}'s.")
    tensors = read_tensors(weights, PREFIX)[0]
    if {key: value.shape for key, value in tensors.items()} != description.weight_shapes():
        raise InputError(f"{weights}: these weights don't fit {DESCRIPTION}.")
    if not all(np.isfinite(value).all() for value in tensors.values()):
        raise InputError(f"{weights}: some weights are not finite numbers.")
    return network_agent(name, description, tensors)
