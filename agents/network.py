"""A trained policy in NumPy, so that it flies quickly and without torch.

Each set of tokens x_k is reduced by attention pooling, given the UAV's token u:

    (l_k, f_k) = W₃ relu(W₁ x_k + W₂ u + b₁) + b₃
    head h = Σ_k softmax_k(3 l_kh) (x_k, f_k)

The result doesn't depend on the tokens' order, nor any weight on their number. A multilayer
perceptron maps u and the heads to the action.
"""

from collections.abc import Callable, Collection, Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from agents import route_features
from agents.features import token_sizes, tokeniser
from agents.flying import Agent, Policy
from agents.tokens import EXTRAS
from uav_env.basics.errors import InputError
from uav_env.basics.fields import Table
from uav_env.basics.jit import Floats32
from uav_env.observation.layout import ObservationLayout

FORMAT = 1
ENV = "UavOfdma-v0"
# Actions are stretched by this, so that full speed in any direction isn't at the edge of the box.
ACTION_GAIN = 2.0
ABSENT = -1e9  # This attention logit gives a padding row no weight.
Width = Annotated[int, Field(ge=3, le=4096)]
Weights = Mapping[str, Floats32]  # The keys are torch's names.
# These messages explain why an agent can't read an observation that lacks one of its blocks.
_MISSING = {"routes": 'it follows routes, so its env needs observation="routes".'}
_MISSING |= {name: extra.if_missing for name, extra in EXTRAS.items()}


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

    @property
    def follows_routes(self) -> bool:
        return self.observation == ROUTED

    @property
    def env_options(self) -> dict[str, str]:
        return {"observation": "routes"} if self.follows_routes else {}

    @property
    def pools(self) -> dict[str, "PoolShape"]:
        if self.follows_routes:
            return {"goals": goal_pool(self.width)}
        return pool_shapes(self.width, self.blocks)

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
    own, user, zone = token_sizes(blocks)
    return {"users": PoolShape(user, own, width, 3), "zones": PoolShape(zone, own, width // 2, 1)}


def goal_pool(width: int) -> PoolShape:
    return PoolShape(len(route_features.GOAL), len(route_features.OWN), width, 3)


def encoded_size(*pools: PoolShape) -> int:
    return pools[0].own + sum(pool.outputs for pool in pools)


def weight_shapes(description: Description) -> dict[str, tuple[int, ...]]:
    sizes = pairwise((encoded_size(*description.pools.values()), *description.layers, 2))
    linears: dict[str, tuple[int, ...]]
    linears = {f"layers.{n}": (outputs, inputs) for n, (inputs, outputs) in enumerate(sizes)}
    for name, pool in description.pools.items():
        linears[f"encoder.{name}.token"] = pool.width, pool.inputs
        linears[f"encoder.{name}.context"] = pool.width, pool.own
        linears[f"encoder.{name}.out"] = pool.heads + pool.learned, pool.width
    biases = {f"{name}.bias": shape[:1] for name, shape in linears.items() if "context" not in name}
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


def _network(description: Description, weights: Weights) -> Callable[..., Floats32]:
    """From the UAV's token and each set of other tokens, to actions."""
    pools = [_pool(weights, name, shape.heads) for name, shape in description.pools.items()]
    layers = [
        (weights[f"layers.{n}.weight"].T, weights[f"layers.{n}.bias"])
        for n in range(len(description.layers) + 1)
    ]
    is_tanh = description.squash == "tanh"

    def network(own: Floats32, *sets: Floats32) -> Floats32:
        pooled = (pool(tokens, own) for pool, tokens in zip(pools, sets, strict=True))
        values = np.concatenate([own, *pooled], axis=1)
        for index, (weight, bias) in enumerate(layers):
            values = (np.maximum(values, 0) if index else values) @ weight + bias
        return ACTION_GAIN * (np.tanh(values) if is_tanh else np.minimum(np.maximum(values, -1), 1))

    return network


def _policy(description: Description, weights: Weights, layout: ObservationLayout) -> Policy:
    network, offsets = _network(description, weights), layout.offsets()
    tokens_of = tokeniser(layout, description.blocks)

    def act(observations: Floats32) -> Floats32:
        """For one observation, or for rows of them."""
        batch = np.reshape(observations, (-1, np.shape(observations)[-1]))
        if description.follows_routes:
            features = route_features.features_of(batch, offsets, description.plan_values)
            corrections = network(*route_features.split(features.tokens))
            actions = route_features.moves_of(corrections, features.frames, features.leads)
        else:
            actions = network(*tokens_of(batch))
            actions /= np.maximum(np.hypot(actions[:, :1], actions[:, 1:]), 1)
        return actions.reshape(*np.shape(observations)[:-1], 2)

    return act


def network_agent(name: str, description: Description, weights: Weights) -> Agent:
    def policy(env: Any) -> Policy:
        layout = env.unwrapped.observation_layout
        for block, advice in _MISSING.items():
            if block in description.blocks and block not in layout:
                raise InputError(f"{name}: {advice}")
        return _policy(description, weights, layout)

    return Agent(name, policy, env_options=description.env_options)
