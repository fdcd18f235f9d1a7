"""A saved agent: `agent.json` describes a network, and safetensors hold its weights."""

from collections.abc import Collection, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

import numpy as np
import safetensors.numpy
from pydantic import Field

from agents.features.belief import BeliefAdapter
from agents.features.routes import RouteAdapter
from agents.features.sets import FEATURE_BLOCKS, SchedulingAdapter, SetAdapter
from agents.features.tokens import Adapter, TokenSizes
from uav_env.basics.errors import InputError
from uav_env.basics.fields import Table
from uav_env.basics.files import atomic_path, read_versioned
from uav_env.observation.layout import ObservationLayout
from uav_env.simulation.options import MOVES

FORMAT = 1
ENV = "UavOfdma-v0"
Width = Annotated[int, Field(ge=3, le=4096)]
DESCRIPTION = "agent.json"
BEST = "best.safetensors"
LAST = "last.safetensors"
PREFIX = "agent."  # Other tensors in a checkpoint are for resuming.


def entries_of(groups: Collection[str]) -> tuple[tuple[str, ...], ...]:
    """The names in each block of an observation that has these optional groups."""
    return tuple(block.entries for block in ObservationLayout(1, 1, groups).values())


ROUTED = entries_of(["routes"])


class PoolShape(NamedTuple):
    """Each head takes a weighted mean of the tokens' own features and of a few learned ones."""

    inputs: int
    width: int
    heads: int

    @property
    def outputs(self) -> int:
        """The size of a token's logits, which is one for each head, and its learned features."""
        return self.heads + self.width // 3


def pool_shapes(sizes: TokenSizes, width: int) -> dict[str, PoolShape]:
    """The pool of each set. Zones matter less than users, so theirs is smaller."""
    return {
        name: PoolShape(size, width // 2, 1) if name == "zones" else PoolShape(size, width, 3)
        for name, size in sizes.pooled.items()
    }


def encoded_size(sizes: TokenSizes, width: int) -> int:
    """The size of the UAV's token and all heads together."""
    pools = pool_shapes(sizes, width).values()
    return sizes.own + sum(pool.heads * (pool.inputs + pool.outputs - pool.heads) for pool in pools)


class Description(Table):
    """The content of `agent.json`."""

    format: int = FORMAT
    env: str = ENV
    observation: tuple[tuple[str, ...], ...] = entries_of(())
    width: Width
    layers: Annotated[tuple[Width, ...], Field(max_length=16)]
    squash: Literal["clip", "tanh", "argmax"]  # The last takes the best of the discrete actions.
    plan_values: bool = True  # Only an agent that follows routes can do without them.
    # An agent that schedules chooses a user. One that keeps a belief chooses among given moves.
    chooses: Literal["user", "move"] | None = None

    @property
    def kind(self) -> type[Adapter]:
        """The class of the adapter that stands between this network and an env."""
        if self.chooses:
            return SchedulingAdapter if self.chooses == "user" else BeliefAdapter
        return RouteAdapter if self.observation == ROUTED else SetAdapter

    @property
    def blocks(self) -> list[str]:
        """The blocks of the observation that the policy reads, routes apart."""
        every = ObservationLayout(1, 1, FEATURE_BLOCKS).items()
        return [name for name, block in every if block.entries in self.observation]

    @property
    def sizes(self) -> TokenSizes:
        return self.kind.sizes(self.blocks)

    def weight_shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each tensor, by torch's name for it."""
        shapes: dict[str, tuple[int, ...]] = {}

        def linear(name: str, inputs: int, outputs: int, has_bias: bool = True) -> None:
            shapes[f"{name}.weight"] = outputs, inputs
            if has_bias:
                shapes[f"{name}.bias"] = (outputs,)

        for name, pool in pool_shapes(self.sizes, self.width).items():
            linear(f"encoder.{name}.token", pool.inputs, pool.width)
            linear(f"encoder.{name}.context", self.sizes.own, pool.width, has_bias=False)
            linear(f"encoder.{name}.out", pool.width, pool.outputs)
        layer_sizes = encoded_size(self.sizes, self.width), *self.layers
        for n, (inputs, outputs) in enumerate(pairwise(layer_sizes)):
            linear(f"layers.{n}", inputs, outputs)
        if self.kind.move_size:
            outputs = len(MOVES) if self.squash == "argmax" else self.kind.move_size
            linear(f"layers.{len(self.layers)}", layer_sizes[-1], outputs)
        if self.chooses:
            linear("pointer.token", self.sizes.choice, self.width)
            linear("pointer.context", layer_sizes[-1], self.width, has_bias=False)
            linear("pointer.out", self.width, 1, has_bias=False)
        return shapes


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
    return Description.parse(read_versioned(path, "a saved agent", FORMAT, max_mb=1), path)


def read_network(name: str, path: Path) -> tuple[Description, dict[str, np.ndarray]]:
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
    return description, tensors
