"""What a policy is given: one token for the UAV, and sets of tokens for users, zones or moves.

A name ending in `_x` or `_y` is a position relative to the UAV, and `go_x` and `go_y` are the
action that flies there. Values are shifted, scaled and clipped to lie near 0. A token in a set
begins with `present`, which is 0 for padding. Saved agents depend on the order of all entries.

To predict a slot's reward, features rebuild the link and the users from the observation. Lengths
are in its unit, with the UAV at the origin.
"""

from collections.abc import Callable, Collection, Sequence
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from planners.greedy.visit_values import SlotModel
from uav_env.airspace.geometry import X, Y, directions, length
from uav_env.basics.errors import InputError
from uav_env.basics.jit import Bools, Floats, Floats32, Ints, kernel, leaf
from uav_env.basics.user_table import MIN_RATE, WEIGHT
from uav_env.channel.link import open_link
from uav_env.channel.sinr import Association
from uav_env.observation.layout import ObservationLayout
from uav_env.observation.rows import USER_ROW
from uav_env.observation.uav import HEADER
from uav_env.service.slot import Slot
from uav_env.simulation.world import World

Tokens = tuple[Floats32, ...]  # The UAV's token, and then each set.
Shapes = Sequence[tuple[int, ...]]  # Of those, for one observation.
COMPASS = directions(8)
LOS_GAIN = WEIGHT + 1  # This column holds a user's gain in line of sight, or 0 outside a city.
FAR = 4.0  # Lengths are clipped to this, so that a far zone or user looks like any other.


class SlotModels(NamedTuple):
    """What B observations say of their slots. Each block of features may refine it."""

    headers: Floats  # (B, HEADER)
    counts: Ints  # (B,): the users who are present
    observed: Ints  # The observations that have any user. The tokens of the others stay 0.
    tables: Floats  # (B, K, columns): user tables that end with `LOS_GAIN`
    curves: Floats  # (B, points): the path loss, with no points in free space
    paces: Floats  # (B,): the share of the top speed that the UAV can keep up
    reuses: Bools  # (B,): whether each UAV has a band of its own
    neighbour_snrs: Floats  # (B, U − 1, K)
    slot: Slot  # Scratch space.


@leaf
def _subcarriers(header: Floats) -> int:
    return round(1.0 / max(header[HEADER.subcarrier], 1e-6))


@kernel
def slot_models(headers: Floats, users: Floats) -> SlotModels:
    """The models of a lone UAV in free space, from the blocks "uav" and "users" (B, K, entries)."""
    batch, rows, _ = users.shape
    tables = np.ones((batch, rows, LOS_GAIN + 1))
    counts = np.zeros(batch, np.int64)
    for b in range(batch):
        peak = 10.0 * headers[b, HEADER.peak_rate]
        for user in users[b]:
            if user[USER_ROW.present]:
                row = tables[b, counts[b]]
                row[X], row[Y] = user[USER_ROW.x], user[USER_ROW.y]
                row[MIN_RATE] = user[USER_ROW.min_rate] * peak * _subcarriers(headers[b])
                row[LOS_GAIN] = 0.0
                counts[b] += 1
    return SlotModels(
        headers,
        counts,
        np.nonzero(counts)[0],
        tables,
        np.empty((batch, 0)),
        np.ones(batch),
        np.zeros(batch, np.bool_),
        np.empty((batch, 0, rows)),
        Slot(np.empty(rows), np.empty(rows, np.int64), None),
    )


@leaf
def model_of(b: int, models: SlotModels) -> SlotModel:
    """The model of observation b, with any neighbours in their places."""
    header = models.headers[b]
    count = models.counts[b]
    peak = 10.0 * header[HEADER.peak_rate]
    altitude = header[HEADER.altitude]
    subcarriers = _subcarriers(header)
    gain = (2.0**peak - 1.0) * altitude**2
    link = open_link(gain, altitude, subcarriers, models.curves[b], models.reuses[b])
    slot = Slot(models.slot.rates[:count], models.slot.counts[:count], models.slot.association)
    _place_neighbours(models.neighbour_snrs[b], slot.association)
    bands = 1 + models.neighbour_snrs.shape[1] if link.reuses else 1
    return SlotModel(link, models.tables[b, :count], slot, peak * subcarriers * bands, None)


@leaf
def _place_neighbours(snrs: Floats, association: Association | None) -> None:
    if association is not None:
        for v in range(len(snrs)):
            for k in range(snrs.shape[1]):
                association.snrs[v + 1, k] = snrs[v, k]


class FeatureBlock(NamedTuple):
    """What an optional block of the observation adds to the UAV's token and to each user's.

    The kernel `describe(models, *blocks, own, users)` fills in the entries of a batch, and may
    refine the models for the blocks that follow. `prepare(models, *blocks)` makes room for that.
    """

    reads: tuple[str, ...]  # The names of the observation's blocks that it is worked out from.
    own: Sequence[int]  # The `columns` that it adds to the UAV's token.
    user: Sequence[int]  # Those that it adds to a user's.
    describe: Callable[..., None]
    needs: str  # What a scenario must have for its observation to hold those blocks.
    prepare: Callable[..., SlotModels] = lambda models, *blocks: models


class TokenSizes(NamedTuple):
    own: int  # The number of entries in the UAV's token.
    pooled: dict[str, int]  # The sets that the network pools, by name and in order.
    choice: int = 0  # The last set, if the network chooses one of its tokens.


class Adapter(Protocol):
    """It stands between an env and one kind of network, both in training and in flight.

    It is made from the env's `world`, the `blocks` that the network reads, and whether it gets
    `plan_values`. It raises `InputError` if it can't serve that env.
    """

    env_options: ClassVar[dict[str, str]] = {}  # The arguments that its env needs.
    move_size: ClassVar[int] = 2  # The numbers in the network's move, or 0 if it only chooses.
    shapes: Shapes
    potentials: np.ndarray | None = None  # (B,): its estimate of the rewards still to come, if any

    def __init__(self, world: World, blocks: Collection[str], plan_values: bool) -> None: ...

    @staticmethod
    def sizes(blocks: Collection[str]) -> TokenSizes:
        """The sizes of the tokens, for a network that reads `blocks`."""

    def tokens(self, observations: Floats32) -> Sequence[Floats32]:
        """The `Tokens` of `observations` (B, size)."""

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
def nearest_user(x: float, y: float, users: Floats, but: int) -> tuple[float, float]:
    """The position of the user nearest to (x, y). User `but`, unless it is -1, comes last."""
    nearest = but
    least = np.inf
    for k in range(len(users)):
        squared = (users[k, X] - x) ** 2 + (users[k, Y] - y) ** 2
        if k != but and squared < least:
            nearest = k
            least = squared
    return users[nearest, X], users[nearest, Y]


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
