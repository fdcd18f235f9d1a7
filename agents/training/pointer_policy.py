"""A Stable-Baselines3 policy that picks one token of a set, and may give a move as well.

Its action is the move, if it has one, and then the index of its choice. `agents.policies.network`
gives the formula of the pointer, and flies it in NumPy.
"""

import math
from typing import Any

import torch
from gymnasium.spaces import Box
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import Tensor, nn
from torch.distributions import Categorical, Normal

from agents.encoder import Pool
from agents.policies.network import ABSENT, POINTER_GAIN, Description


class TokenEncoder(nn.Module):
    """Attention pooling of tokens that an adapter has made, and that come in one flat vector."""

    def __init__(
        self, observation_space: Any, description: Description, shapes: tuple[tuple[int, ...], ...]
    ) -> None:
        super().__init__()
        self._shapes, self.features_dim = shapes, description.encoded_size
        for name, shape in description.pools.items():
            self.add_module(name, Pool(shape))

    def split(self, flat: Tensor) -> list[Tensor]:
        """The UAV's token, and each set. The last set holds the choices."""
        parts = flat.split([math.prod(shape) for shape in self._shapes], dim=1)
        return [p.reshape(len(flat), *shape) for p, shape in zip(parts, self._shapes, strict=True)]

    def forward(self, flat: Tensor) -> Tensor:
        own, *sets = self.split(flat)
        pooled = (pool(tokens, own) for pool, tokens in zip(self.children(), sets, strict=False))
        return torch.cat([own, *pooled], dim=1)


class _Pointer(nn.Module):
    def __init__(self, inputs: int, context: int, width: int) -> None:
        super().__init__()
        self.token, self.context = nn.Linear(inputs, width), nn.Linear(context, width, bias=False)
        self.out = nn.Linear(width, 1, bias=False)

    def forward(self, tokens: Tensor, latent: Tensor) -> Tensor:
        hidden = (self.token(tokens) + self.context(latent)[:, None]).relu_()
        return POINTER_GAIN * self.out(hidden)[..., 0] + (1 - tokens[..., 0]) * ABSENT


class PointerPolicy(ActorCriticPolicy):
    """The move is Gaussian and the choice categorical, and the two are drawn independently."""

    def __init__(
        self, observation_space: Box, action_space: Box, *args: Any, **kwargs: Any
    ) -> None:
        super().__init__(observation_space, Box(-1.0, 1.0, (2,)), *args, **kwargs)
        description = self.features_extractor_kwargs["description"]
        self.action_space, self.gives_moves = action_space, description.gives_moves
        self.pointer = _Pointer(description.choice_size, description.latent_size, description.width)
        self.optimizer.add_param_group({"params": self.pointer.parameters()})

    def heads(self, tokens: Tensor) -> tuple[Normal, Categorical, Tensor]:
        """The distributions of the move (B, 2 or 0) and the choice (B,), and the values (B, 1)."""
        encoder: Any = self.features_extractor
        latent, critic = self.mlp_extractor(encoder(tokens))
        size = 2 * self.gives_moves
        moves = Normal(self.action_net(latent)[:, :size], self.log_std[:size].exp())
        choices = Categorical(logits=self.pointer(encoder.split(tokens)[-1], latent))
        return moves, choices, self.value_net(critic)

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        moves, choices, values = self.heads(obs)
        move, choice = (d.mode if deterministic else d.sample() for d in (moves, choices))
        log_probability = moves.log_prob(move).sum(dim=1) + choices.log_prob(choice)
        return torch.cat([move, choice[:, None]], dim=1), values, log_probability

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        moves, choices, values = self.heads(obs)
        move, choice = actions[:, :-1], actions[:, -1].long()
        log_probability = moves.log_prob(move).sum(dim=1) + choices.log_prob(choice)
        return values, log_probability, moves.entropy().sum(dim=1) + choices.entropy()

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.forward(observation, deterministic)[0]
