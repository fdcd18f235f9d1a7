"""A Stable-Baselines3 policy that picks one token of a set, and may give a move as well.

Its action is the move, if it has one, and then the index of its choice. `agents.policies.network`
gives the formula of the pointer, and flies it in NumPy.
"""

from typing import Any

import torch
from gymnasium.spaces import Box
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import PyTorchObs
from torch import Tensor
from torch.distributions import Categorical, Normal

from agents.encoder import TokenEncoder, TokenLayer
from agents.policies.network import ABSENT, LOGIT_GAIN


class PointerPolicy(ActorCriticPolicy):
    """The move is Gaussian and the choice categorical, and the two are drawn independently."""

    features_extractor: TokenEncoder  # type: ignore[assignment]

    def __init__(self, observations: Box, actions: Box, *args: Any, **kwargs: Any) -> None:
        super().__init__(observations, Box(-1.0, 1.0, (2,)), *args, **kwargs)
        self.action_space = actions
        self.move_size = actions.shape[0] - 1
        inputs = self.features_extractor_kwargs["sizes"].choice
        width = self.features_extractor_kwargs["width"]
        self.pointer = TokenLayer(inputs, self.mlp_extractor.latent_dim_pi, width, 1, bias=False)
        self.optimizer.add_param_group({"params": self.pointer.parameters()})

    def heads(self, inputs: PyTorchObs) -> tuple[Normal, Categorical, Tensor]:
        """The distributions of the move (B, 2 or 0) and the choice (B,), and the values (B, 1)."""
        assert isinstance(inputs, Tensor)
        latent, critic = self.mlp_extractor(self.features_extractor(inputs))
        size = self.move_size
        moves = Normal(self.action_net(latent)[:, :size], self.log_std[:size].exp())
        tokens = self.features_extractor.tokens(inputs)[-1]
        logits = LOGIT_GAIN * self.pointer(tokens, latent)[..., 0] + (1 - tokens[..., 0]) * ABSENT
        return moves, Categorical(logits=logits), self.value_net(critic)

    def forward(
        self, obs: PyTorchObs, deterministic: bool = False
    ) -> tuple[Tensor, Tensor, Tensor]:
        moves, choices, values = self.heads(obs)
        move, choice = (d.mode if deterministic else d.sample() for d in (moves, choices))
        log_probability = moves.log_prob(move).sum(dim=1) + choices.log_prob(choice)
        return torch.cat([move, choice[:, None]], dim=1), values, log_probability

    def evaluate_actions(self, obs: PyTorchObs, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        moves, choices, values = self.heads(obs)
        move = actions[:, :-1]
        choice = actions[:, -1].long()
        log_probability = moves.log_prob(move).sum(dim=1) + choices.log_prob(choice)
        return values, log_probability, moves.entropy().sum(dim=1) + choices.entropy()

    def _predict(self, observation: PyTorchObs, deterministic: bool = False) -> Tensor:
        return self.forward(observation, deterministic)[0]
