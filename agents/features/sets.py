"""The set policy's tokens: `visits`, then the features of each optional block that it reads."""

from collections.abc import Collection, Sequence
from typing import ClassVar

import numpy as np

from agents.features import battery, city, dynamics, fleet, progress, scheduling
from agents.features.tokens import Adapter, Tokens, TokenSizes, read_blocks, slot_models
from agents.features.visits import OWN, USER, ZONE, describe_visits
from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats, Floats32, Ints
from uav_env.observation.layout import ObservationLayout
from uav_env.simulation.world import World

# The blocks extend the tokens in this order. Saved agents depend on it.
FEATURE_BLOCKS = {
    "dynamics": dynamics.FEATURES,
    "line_of_sight": city.KNOWN,
    "fleet": fleet.FEATURES,
    "progress": progress.FEATURES,
    "battery": battery.FEATURES,
    "links": city.HIDDEN,
    "scheduling": scheduling.FEATURES,
}
_FIRST = ("progress", "dynamics", "fleet")  # These refine the models first, and in this order.


def require_blocks(blocks: Collection[str], shown: Collection[str]) -> None:
    """Raise `InputError` if the features of `blocks` need more than the `shown` blocks."""
    if "line_of_sight" in blocks and "line_of_sight" not in shown and "links" in shown:
        raise InputError(
            "it observes the links a step away from the UAV, which known = false hides. Use an "
            "agent such as pretrained-hidden, or set known = true under [channel]."
        )
    for name in blocks:
        if (block := FEATURE_BLOCKS.get(name)) and not set(block.reads) <= set(shown):
            raise InputError(f"its block {name!r} needs {block.needs}. Or use the agent auto.")


def set_tokens(observations: Floats32, layout: ObservationLayout, blocks: Sequence[str]) -> Tokens:
    """The tokens of `observations` (B, size), with `blocks` in the order of `FEATURE_BLOCKS`.

    Those are the UAV's (B, entries), the users' (B, K, entries) and the zones' (B, M, entries).
    """
    batch = len(observations)
    headers, seen, zones = read_blocks(observations, layout, "uav", "users", "zones")
    models = slot_models(headers, seen)
    own = {"visits": np.zeros((batch, len(OWN)), np.float32)}
    users = {"visits": np.zeros((batch, layout.user_rows, len(USER)), np.float32)}
    for name in (*_FIRST, *blocks):
        if name in blocks and name not in own:
            block = FEATURE_BLOCKS[name]
            own[name] = np.zeros((batch, len(block.own)), np.float32)
            users[name] = np.zeros((batch, layout.user_rows, len(block.user)), np.float32)
            arrays = read_blocks(observations, layout, *block.reads)
            models = block.prepare(models, *arrays)
            block.describe(models, *arrays, own[name], users[name])
    tokens = (
        np.concatenate([own[name] for name in ("visits", *blocks)], axis=1),
        np.concatenate([users[name] for name in ("visits", *blocks)], axis=2),
        np.zeros((batch, layout.zone_rows, len(ZONE)), np.float32),
    )
    describe_visits(models, seen, zones, tokens)
    return tokens


class SetAdapter(Adapter):
    """The network pools the users and the zones, and its move is the action."""

    def __init__(self, world: World, blocks: Collection[str], plan_values: bool = True) -> None:
        require_blocks(blocks, world.layout)
        self._layout = world.layout
        self._blocks = [name for name in FEATURE_BLOCKS if name in blocks]
        own, pooled, _ = self.sizes(blocks)
        self.shapes = [(own,), *((world.layout[name].shape[0], pooled[name]) for name in pooled)]

    @staticmethod
    def sizes(blocks: Collection[str]) -> TokenSizes:
        chosen = [block for name, block in FEATURE_BLOCKS.items() if name in blocks]
        own = len(OWN) + sum(len(block.own) for block in chosen)
        user = len(USER) + sum(len(block.user) for block in chosen)
        return TokenSizes(own, {"users": user, "zones": len(ZONE)})

    def tokens(self, observations: Floats32) -> Tokens:
        return set_tokens(observations, self._layout, self._blocks)

    def actions(self, moves: Floats32, choices: Ints) -> np.ndarray:
        return moves / np.maximum(np.hypot(moves[:, :1], moves[:, 1:]), 1)


class SchedulingAdapter(SetAdapter):
    """The network also chooses the one user who has any weight in the slot."""

    env_options: ClassVar[dict[str, str]] = {"weights": "agent"}

    def __init__(self, world: World, blocks: Collection[str], plan_values: bool = True) -> None:
        super().__init__(world, [*blocks, "scheduling"])
        if not world.agent_weighs:
            raise InputError('it chooses whom to serve, so its env needs weights="agent".')

    @staticmethod
    def sizes(blocks: Collection[str]) -> TokenSizes:
        own, pooled, _ = SetAdapter.sizes([*blocks, "scheduling"])
        return TokenSizes(own, dict(reversed(pooled.items())), pooled["users"])

    def tokens(self, observations: Floats32) -> Tokens:
        own, users, zones = super().tokens(observations)
        return own, zones, users

    def actions(self, moves: Floats32, choices: Ints) -> Floats32:
        weights = np.where(np.arange(self.shapes[-1][0]) == choices, 1, -1)
        return np.hstack([super().actions(moves, choices), weights], dtype=np.float32)

    def likeness(self, moves: Floats, shares: Floats) -> Floats:
        return shares + 1e-30
