"""A trained policy in NumPy, so that it flies quickly and without torch.

Each set of tokens x_k is reduced by attention pooling, given the UAV's token u:

    (l_k, f_k) = W₃ relu(W₁ x_k + W₂ u + b₁) + b₃
    head h = Σ_k softmax_k(3 l_kh) (x_k, f_k)

The result doesn't depend on the tokens' order, nor any weight on their number. A multilayer
perceptron maps u and the heads to a latent vector z, and z to the move. An agent that chooses one
token of a set does so with a pointer (Vinyals, Fortunato and Jaitly, 2015):

    choice = argmax_k 3 w · relu(W₄ x_k + W₅ z + b₄)
"""

from collections.abc import Callable, Collection, Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from agents.features import belief as belief_features
from agents.features import routes as route_features
from agents.features.belief import BeliefAdapter
from agents.features.scheduling import SchedulingAdapter, scheduling_sizes
from agents.features.sets import token_sizes, tokeniser
from agents.features.tokens import EXTRAS
from agents.flying import Agent, Policy
from uav_env.basics.errors import InputError
from uav_env.basics.fields import Table
from uav_env.basics.jit import Floats32
from uav_env.observation.layout import ObservationLayout

FORMAT = 1
ENV = "UavOfdma-v0"
# Actions are stretched by this, so that full speed in any direction isn't at the edge of the box.
ACTION_GAIN = 2.0
ABSENT = -1e9  # This attention logit gives a padding row no weight.
POINTER_GAIN = 3.0  # It lets small weights make a sharp choice.
Adapter = BeliefAdapter | SchedulingAdapter
Width = Annotated[int, Field(ge=3, le=4096)]
Weights = Mapping[str, Floats32]  # The keys are torch's names.
# These messages explain why an agent can't read an observation that lacks one of its blocks.
_MISSING = {"routes": 'it follows routes, so its env needs observation="routes".'}
_MISSING |= {name: extra.if_missing for name, extra in EXTRAS.items()}
_HIDDEN = (
    "it observes the links a step away from the UAV, which known = false hides. Use an agent such "
    "as pretrained-hidden, or set known = true under [channel]."
)


def entries_of(groups: Collection[str]) -> tuple[tuple[str, ...], ...]:
    """The names in each block of an observation that has these optional groups."""
    return tuple(block.entries for block in ObservationLayout(1, 1, groups).values())


STILL, ROUTED = entries_of(()), entries_of(["routes"])


class Description(Table):
    """The content of `agent.json`."""

    format: int = FORMAT
    env: str = ENV
    observation: tuple[tuple[str, ...], ...] = STILL
    width: Width
    layers: Annotated[tuple[Width, ...], Field(max_length=16)]
    squash: Literal["clip", "tanh"]
    plan_values: bool = True  # Only an agent that follows routes can do without them.
    # An agent that schedules chooses a user. One that keeps a belief chooses among given moves.
    chooses: Literal["user", "move"] | None = None

    @property
    def follows_routes(self) -> bool:
        return self.observation == ROUTED

    @property
    def env_options(self) -> dict[str, str]:
        if self.chooses == "user":
            return {"weights": "agent"}
        return {"observation": "routes"} if self.follows_routes else {}

    @property
    def pools(self) -> dict[str, "PoolShape"]:
        if self.follows_routes:
            return {"goals": goal_pool(self.width)}
        if self.chooses == "user":  # The set to choose from comes last.
            return dict(reversed(_pools_of(self.width, *scheduling_sizes(self.blocks)).items()))
        return {} if self.chooses else pool_shapes(self.width, self.blocks)

    @property
    def gives_moves(self) -> bool:
        return self.chooses != "move"

    @property
    def encoded_size(self) -> int:
        return encoded_size(*self.pools.values()) if self.pools else len(belief_features.OWN)

    @property
    def latent_size(self) -> int:
        return (self.encoded_size, *self.layers)[-1]

    @property
    def choice_size(self) -> int:
        """The size of each token that the agent chooses from."""
        return self.pools["users"].inputs if self.pools else len(belief_features.MOVE)

    def adapter_for(self, env: Any) -> Adapter:
        """What stands between `env` and an agent that chooses."""
        return SchedulingAdapter(env, self.blocks) if self.gives_moves else BeliefAdapter(env)

    @property
    def blocks(self) -> list[str]:
        """The blocks of the observation that the policy reads."""
        every = ObservationLayout(1, 1, _MISSING).items()
        return [name for name, block in every if block.entries in self.observation]


class PoolShape(NamedTuple):
    """Each head takes a weighted mean of the tokens' own features and of a few learned ones."""

    inputs: int
    own: int
    width: int
    heads: int

    @property
    def learned(self) -> int:
        return self.width // 3

    @property
    def outputs(self) -> int:
        return self.heads * (self.inputs + self.learned)


def pool_shapes(width: int, blocks: Collection[str]) -> dict[str, PoolShape]:
    return _pools_of(width, *token_sizes(blocks))


def _pools_of(width: int, own: int, user: int, zone: int) -> dict[str, PoolShape]:
    return {"users": PoolShape(user, own, width, 3), "zones": PoolShape(zone, own, width // 2, 1)}


def goal_pool(width: int) -> PoolShape:
    return PoolShape(len(route_features.GOAL), len(route_features.OWN), width, 3)


def encoded_size(*pools: PoolShape) -> int:
    return pools[0].own + sum(pool.outputs for pool in pools)


def weight_shapes(description: Description) -> dict[str, tuple[int, ...]]:
    sizes = pairwise(
        (description.encoded_size, *description.layers, *[2] * description.gives_moves)
    )
    linears: dict[str, tuple[int, ...]]
    linears = {f"layers.{n}": (outputs, inputs) for n, (inputs, outputs) in enumerate(sizes)}
    for name, pool in description.pools.items():
        linears[f"encoder.{name}.token"] = pool.width, pool.inputs
        linears[f"encoder.{name}.context"] = pool.width, pool.own
        linears[f"encoder.{name}.out"] = pool.heads + pool.learned, pool.width
    biases = {f"{name}.bias": shape[:1] for name, shape in linears.items() if "context" not in name}
    if description.chooses:
        width = description.width
        linears["pointer.token"], biases["pointer.token.bias"] = (
            (width, description.choice_size),
            (width,),
        )
        linears |= {"pointer.context": (width, description.latent_size), "pointer.out": (1, width)}
    return {f"{name}.weight": shape for name, shape in linears.items()} | biases


def _pool(weights: Weights, name: str, heads: int) -> Callable[[Floats32, Floats32], Floats32]:
    parts = "token.weight", "token.bias", "context.weight", "out.weight", "out.bias"
    token, token_bias, context, last, last_bias = (weights[f"encoder.{name}.{p}"].T for p in parts)

    def pool(tokens: Floats32, own: Floats32) -> Floats32:
        """It calls ufuncs, as array methods such as `clip` cost more than the arithmetic."""
        hidden = np.maximum(tokens @ token + (own @ context + token_bias)[:, None], 0)
        out, present = hidden @ last + last_bias, tokens[:, :, :1]
        logits = 3 * out[:, :, :heads] + (1 - present) * ABSENT
        shares = np.exp(logits - np.maximum.reduce(logits, 1, keepdims=True, initial=-np.inf))
        shares *= present / np.maximum(np.add.reduce(shares, 1, keepdims=True), 1)
        values = np.concatenate([tokens, out[:, :, heads:]], axis=2)
        return np.matmul(shares.transpose(0, 2, 1), values).reshape(len(own), -1)

    return pool


def _trunk(description: Description, weights: Weights) -> Callable[..., Floats32]:
    """From the UAV's token and each set of other tokens, to the latent vector."""
    pools = [_pool(weights, name, shape.heads) for name, shape in description.pools.items()]
    layers = [_layer(weights, n) for n in range(len(description.layers))]

    def trunk(own: Floats32, *sets: Floats32) -> Floats32:
        pooled = (pool(tokens, own) for pool, tokens in zip(pools, sets, strict=False))
        values = np.concatenate([own, *pooled], axis=1)
        for weight, bias in layers:
            values = np.maximum(values @ weight + bias, 0)
        return values

    return trunk


def _layer(weights: Weights, n: int) -> tuple[Floats32, Floats32]:
    return weights[f"layers.{n}.weight"].T, weights[f"layers.{n}.bias"]


def _move_head(description: Description, weights: Weights) -> Callable[[Floats32], Floats32]:
    """From the latent vector to a move, which may be longer than 1."""
    if not description.gives_moves:
        return lambda latent: latent[:, :0]
    (weight, bias), is_tanh = _layer(weights, len(description.layers)), description.squash == "tanh"

    def move(latent: Floats32) -> Any:
        values = latent @ weight + bias
        return ACTION_GAIN * (np.tanh(values) if is_tanh else np.minimum(np.maximum(values, -1), 1))

    return move


def _capped(moves: Floats32) -> Any:
    return moves / np.maximum(np.hypot(moves[:, :1], moves[:, 1:]), 1)


def _pointed_at(weights: Weights, tokens: Floats32, latent: Floats32) -> Any:
    """(B,): the index of the token that the pointer chooses."""
    context = latent @ weights["pointer.context.weight"].T + weights["pointer.token.bias"]
    hidden = np.maximum(tokens @ weights["pointer.token.weight"].T + context[:, None], 0)
    return (hidden @ weights["pointer.out.weight"][0] + (1 - tokens[:, :, 0]) * ABSENT).argmax(1)


def _policy(description: Description, weights: Weights, env: Any) -> Policy:
    trunk, move = _trunk(description, weights), _move_head(description, weights)
    layout = env.unwrapped.observation_layout
    offsets, tokens_of = layout.offsets(), tokeniser(layout, description.blocks)
    adapter = description.adapter_for(env) if description.chooses else None

    def act(observations: Floats32) -> Floats32:
        """For one observation, or for rows of them."""
        batch = np.reshape(observations, (-1, np.shape(observations)[-1]))
        if adapter:
            latent = trunk(*(tokens := adapter.tokens(batch)))
            actions = adapter.actions(
                _capped(move(latent)), _pointed_at(weights, tokens[-1], latent)
            )
        elif description.follows_routes:
            features = route_features.features_of(batch, offsets, description.plan_values)
            corrections = move(trunk(*route_features.split(features.tokens)))
            actions = route_features.moves_of(corrections, features.frames, features.leads)
        else:
            actions = _capped(move(trunk(*tokens_of(batch))))
        return actions.reshape(*np.shape(observations)[:-1], -1)

    return act


def _check_blocks(description: Description, layout: ObservationLayout) -> None:
    shown = set(layout)
    if description.chooses == "move" and "line_of_sight" in shown:
        shown.add("links")  # A belief takes in whichever links it is shown.
    if block := next((name for name in description.blocks if name not in shown), None):
        is_hidden = block == "line_of_sight" and "links" in shown
        raise InputError(_HIDDEN if is_hidden else _MISSING[block])


def network_agent(name: str, description: Description, weights: Weights) -> Agent:
    def policy(env: Any) -> Policy:
        try:
            _check_blocks(description, env.unwrapped.observation_layout)
            return _policy(description, weights, env)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    return Agent(name, policy, env_options=description.env_options)
