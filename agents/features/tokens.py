"""What a policy is given: one token for the UAV, and sets of tokens for users, zones or moves.

A name ending in `_x` or `_y` is a position relative to the UAV, and `go_x` and `go_y` are the
action that flies there. Values are shifted, scaled and clipped to lie near 0. A token in a set
begins with `present`, which is 0 for padding. Saved agents depend on the order of all entries.
"""

from collections.abc import Callable, Collection, Sequence
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from agents.features.slot_model import SlotModels
from uav_env.airspace.geometry import length
from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats, Floats32, Ints, leaf
from uav_env.observation.layout import ObservationLayout
from uav_env.simulation.world import World

FAR = 4.0  # Lengths are clipped to this, so that a far zone or user looks like any other.


class FeatureBlock(NamedTuple):
    """What an optional block of the observation adds to the UAV's token and to each user's.

    Attributes:
        reads: The names of the observation's blocks that it is worked out from.
        own: The `columns` that it adds to the UAV's token.
        user: Those that it adds to a user's.
        describe: The kernel `describe(models, *blocks, own, users)`. It fills in the entries of a
            batch, and may refine the `SlotModels` for the blocks that follow.
        turn: Blocks are worked out in the order of their turns.
        if_missing: Why an agent that has these features can't fly without those blocks.
        prepare: `prepare(models, *blocks)` gives models with room for what `describe` adds.
    """

    reads: tuple[str, ...]
    own: Sequence[int]
    user: Sequence[int]
    describe: Callable[..., None]
    turn: int
    if_missing: str
    prepare: Callable[..., SlotModels] = lambda models, *blocks: models


class TokenSizes(NamedTuple):
    """The number of entries in each kind of token."""

    own: int
    pooled: dict[str, int]  # The sets that the network pools, by name and in order.
    choice: int = 0  # The last set, if the network chooses one of its tokens.


class Adapter(Protocol):
    """It stands between an env and one kind of network, both in training and in flight.

    It is made from the env's `world`, the `blocks` that the network reads, and whether it gets
    `plan_values`. It raises `InputError` if it can't serve that env.

    Attributes:
        env_options: The arguments that its env needs.
        move_size: The numbers in the network's move, or 0 if it only chooses.
        shapes: The shape of the UAV's token, and of each set, for one observation.
        potentials: (B,), its own estimate of the rewards that follow the last observations, if any.
    """

    env_options: ClassVar[dict[str, str]] = {}
    move_size: ClassVar[int] = 2
    shapes: Sequence[tuple[int, ...]]
    potentials: np.ndarray | None = None

    def __init__(self, world: World, blocks: Collection[str], plan_values: bool) -> None: ...

    @staticmethod
    def sizes(blocks: Collection[str]) -> TokenSizes:
        """The sizes of the tokens, for a network that reads `blocks`."""

    def tokens(self, observations: Floats32) -> Sequence[Floats32]:
        """The UAV's token and then each set, for `observations` (B, size)."""

    def actions(self, moves: Floats32, choices: Ints) -> Floats32:
        """The env's actions, from the `moves` (B, move_size) and the `choices` (B, 1 or 0)."""

    def likeness(self, moves: Floats, shares: Floats) -> Floats:
        """(B, choices): how well each choice matches a teacher's `moves` and users' `shares`."""
        return shares[:, :0]


def read_blocks(observations: Floats32, layout: ObservationLayout, *names: str) -> list[Floats]:
    """The named blocks of `observations` (B, size), as kernels take them."""
    batch, size = observations.shape
    if size != layout.size:
        raise InputError(f"{size} numbers are no observation of this env, which has {layout.size}.")
    blocks = (layout[name] for name in names)
    return [observations[:, b.slice].astype(float, "C").reshape(batch, *b.shape) for b in blocks]


@leaf
def clip(value: float, limit: float) -> float:
    return max(-limit, min(limit, value))


@leaf
def write_bearing(x: float, y: float, step: float, out: Floats32, at: int) -> float:
    """From `at` on, write a point and the action that flies to it. Return its distance."""
    distance = length(x, y)
    shrink = FAR / max(distance, FAR)
    pace = 1.0 / max(distance, step)
    out[at] = x * shrink
    out[at + 1] = y * shrink
    out[at + 2] = x * pace
    out[at + 3] = y * pace
    return distance
