"""A trained policy in NumPy, so that it flies quickly and without torch.

Each set of tokens x_k is reduced by attention pooling, given the UAV's token u:

    (l_k, f_k) = W₃ relu(W₁ x_k + W₂ u + b₁) + b₃
    head h = Σ_k softmax_k(3 l_kh) (x_k, f_k)

The result doesn't depend on the tokens' order, nor any weight on their number. A multilayer
perceptron maps u and the heads to a latent vector z, and z to the move. An agent that chooses one
token of a set does so with a pointer (Vinyals, Fortunato and Jaitly, 2015):

    choice = argmax_k 3 w · relu(W₄ x_k + W₅ z + b₄)
"""

from collections.abc import Mapping, Sequence

import numpy as np

from agents.flying import Agent, Env, Policy, world_of
from agents.policies.saved import Description, pool_shapes
from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats32, Ints
from uav_env.simulation.options import MOVES

# Moves are stretched by this, so that full speed in any direction isn't at the edge of the box.
ACTION_GAIN = 2.0
ABSENT = -1e9  # This logit gives a padding row no weight.
LOGIT_GAIN = 3  # It lets small weights give sharp attention, or make a sharp choice.
Weights = Mapping[str, Floats32]  # The keys are torch's names.


class Network:
    """It calls ufuncs, as array methods such as `clip` cost more than the arithmetic."""

    def __init__(self, description: Description, weights: Weights) -> None:
        self._description = description
        self._weights = {name: value.T for name, value in weights.items()}
        self._pools = pool_shapes(description.sizes, description.width)

    def __call__(self, tokens: Sequence[Floats32]) -> tuple[Floats32, Ints]:
        """The moves and the choices, as an `Adapter` takes them, from the tokens that it gave."""
        own, *sets = tokens
        heads = (self._pool(name, each, own) for name, each in zip(self._pools, sets, strict=False))
        latent = np.concatenate([own, *heads], axis=1)
        for n in range(len(self._description.layers)):
            latent = np.maximum(self._linear(f"layers.{n}", latent), 0)
        return self._move(latent), self._choice(sets[-1], latent)

    def _linear(self, name: str, inputs: Floats32) -> Floats32:
        return inputs @ self._weights[f"{name}.weight"] + self._weights[f"{name}.bias"]

    def _hidden(self, name: str, tokens: Floats32, context: Floats32) -> Floats32:
        weights = self._weights
        shared = context @ weights[f"{name}.context.weight"] + weights[f"{name}.token.bias"]
        return np.maximum(tokens @ weights[f"{name}.token.weight"] + shared[:, None], 0)

    def _pool(self, name: str, tokens: Floats32, own: Floats32) -> Floats32:
        heads = self._pools[name].heads
        out = self._linear(f"encoder.{name}.out", self._hidden(f"encoder.{name}", tokens, own))
        present = tokens[:, :, :1]
        logits = LOGIT_GAIN * out[:, :, :heads] + (1 - present) * ABSENT
        shares = np.exp(logits - np.maximum.reduce(logits, 1, keepdims=True, initial=-np.inf))
        shares *= present / np.maximum(np.add.reduce(shares, 1, keepdims=True), 1)
        values = np.concatenate([tokens, out[:, :, heads:]], axis=2)
        return np.matmul(shares.transpose(0, 2, 1), values).reshape(len(own), -1)

    def _move(self, latent: Floats32) -> np.ndarray:
        last = f"layers.{len(self._description.layers)}"
        if f"{last}.weight" not in self._weights:
            return latent[:, :0]
        values = self._linear(last, latent)
        if self._description.squash == "argmax":
            return MOVES[values.argmax(axis=1)]
        if self._description.squash == "tanh":
            return ACTION_GAIN * np.tanh(values)
        return ACTION_GAIN * np.minimum(np.maximum(values, -1), 1)

    def _choice(self, tokens: Floats32, latent: Floats32) -> Ints:
        if not self._description.chooses:
            return np.empty((len(latent), 0), np.int64)
        logits = self._hidden("pointer", tokens, latent) @ self._weights["pointer.out.weight"][:, 0]
        return (logits + (1 - tokens[:, :, 0]) * ABSENT).argmax(axis=1, keepdims=True)


def network_agent(name: str, description: Description, weights: Weights) -> Agent:
    """The agent that flies this network. Its policy takes one observation, or rows of them."""
    network = Network(description, weights)

    def policy(env: Env) -> Policy:
        try:
            if world_of(env).options.actions == "discrete":
                raise InputError("it gives velocities, so its env needs actions='continuous'.")
            adapter = description.kind(world_of(env), description.blocks, description.plan_values)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

        def act(observations: Floats32) -> Floats32:
            *rows, size = np.shape(observations)
            tokens = adapter.tokens(np.reshape(observations, (-1, size)))
            return adapter.actions(*network(tokens)).reshape(*rows, -1)

        return act

    return Agent(name, policy, env_options=dict(description.kind.env_options))
