"""The network in torch, for training. `agents.policies.network` gives its formulas.

Stable-Baselines3's zips name `agents.encoder.SetEncoder` and its arguments, so neither may change.
"""

import math
from collections.abc import Collection
from typing import Any

import torch
from gymnasium import Space
from gymnasium.spaces import Box
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import PyTorchObs
from torch import Tensor, nn
from torch.distributions import Categorical, Normal

from agents.features.sets import FEATURE_BLOCKS, SetAdapter, set_tokens
from agents.features.tokens import Shapes, TokenSizes
from agents.policies.network import ABSENT, LOGIT_GAIN
from agents.policies.saved import PoolShape, encoded_size, pool_shapes
from uav_env.observation.layout import ObservationLayout
from uav_env.observation.rows import ZONE_ROW


class TokenLayer(nn.Module):
    """One hidden layer, from each token of a set and a context to that token's outputs."""

    def __init__(self, inputs: int, context: int, width: int, outputs: int, bias: bool) -> None:
        super().__init__()
        self.token = nn.Linear(inputs, width)
        self.context = nn.Linear(context, width, bias=False)
        self.out = nn.Linear(width, outputs, bias=bias)

    def forward(self, tokens: Tensor, context: Tensor) -> Tensor:
        return self.out((self.token(tokens) + self.context(context)[:, None]).relu_())


class Pool(TokenLayer):
    """The pooling that `agents.policies.network` flies in NumPy. A test holds the two together."""

    def __init__(self, shape: PoolShape, own: int) -> None:
        super().__init__(shape.inputs, own, shape.width, shape.outputs, bias=True)
        self.heads = shape.heads

    def forward(self, tokens: Tensor, context: Tensor) -> Tensor:
        out = super().forward(tokens, context).transpose(1, 2)
        logits, learned = out.split([self.heads, out.shape[1] - self.heads], dim=1)
        present = tokens[:, None, :, 0]
        weights = (LOGIT_GAIN * logits + (1 - present) * ABSENT).softmax(dim=2) * present
        return torch.bmm(weights, torch.cat([tokens, learned.transpose(1, 2)], dim=2)).flatten(1)


class TokenEncoder(nn.Module):
    """Attention pooling of an adapter's tokens, which come in one flat vector of these `shapes`."""

    def __init__(
        self, observation_space: Space, sizes: TokenSizes, width: int, shapes: Shapes = ()
    ) -> None:
        super().__init__()
        self._shapes = shapes
        self.features_dim = encoded_size(sizes, width)
        for name, shape in pool_shapes(sizes, width).items():
            self.add_module(name, Pool(shape, sizes.own))

    def tokens(self, inputs: Tensor) -> list[Tensor]:
        parts = inputs.split([math.prod(shape) for shape in self._shapes], dim=1)
        return [p.reshape(len(p), *shape) for p, shape in zip(parts, self._shapes, strict=True)]

    def forward(self, observations: Tensor) -> Tensor:
        """(B, features_dim): the UAV's token and then each pooled set, for a batch (B, size)."""
        own, *sets = self.tokens(observations)
        pooled = (pool(tokens, own) for pool, tokens in zip(self.children(), sets, strict=False))
        return torch.cat([own, *pooled], dim=1)


class SetEncoder(TokenEncoder):
    """Attention pooling over the users and the zones, as a Stable-Baselines3 features extractor.

    No weight depends on the order or the number of users and zones. It needs the `rl` extra.

    Args:
        observation_space: Ignored, but Stable-Baselines3 passes it.
        user_rows: The observation's number of rows for users.
        width: The size of the hidden layer for each user. A zone's is half. The default is 48.
        changes: Whether the observation is that of a changing world. The default is False.
        progress: Whether it is that of a fair objective. The default is False.
        city: Whether it is that of a city. The default is False.
        fleet: Whether it is that of a UAV in a fleet. The default is False.
        uavs: The size of that fleet. The default is 1.
        blocks: The names of the observation's optional blocks, such as "battery". It may take the
            place of the four flags above. The default is none.

    Attributes:
        features_dim: The number of features that it gives for an observation.

    Example:
        >>> import gymnasium as gym
        >>> import torch
        >>> import agents
        >>> env = gym.make("UavOfdma-v0", scenario="paper-multi")
        >>> encoder = agents.SetEncoder(env.observation_space, user_rows=5)
        >>> features = encoder(torch.from_numpy(env.reset(seed=0)[0])[None])
        >>> features.shape == (1, encoder.features_dim)
        True
    """

    def __init__(
        self,
        observation_space: Space,
        user_rows: int,
        width: int = 48,
        changes: bool = False,
        progress: bool = False,
        city: bool = False,
        fleet: bool = False,
        uavs: int = 1,
        blocks: Collection[str] = (),
    ) -> None:
        flags = {"dynamics": changes, "progress": progress, "line_of_sight": city, "fleet": fleet}
        groups = [*blocks, *(name for name in flags if flags[name])]
        super().__init__(observation_space, SetAdapter.sizes(groups), width)
        self.user_rows = user_rows
        self.uavs = uavs
        self._groups = [name for name in FEATURE_BLOCKS if name in groups]

    def tokens(self, inputs: Tensor) -> list[Tensor]:
        """The tokens of observations (B, size), as the env gives them with any rows for zones."""
        rest = ObservationLayout(self.user_rows, 0, self._groups, self.uavs).size
        zone_rows = max(inputs.shape[1] - rest, 0) // len(ZONE_ROW)
        layout = ObservationLayout(self.user_rows, zone_rows, self._groups, self.uavs)
        arrays = set_tokens(inputs.detach().cpu().numpy(), layout, self._groups)
        return [torch.from_numpy(array).to(inputs.device) for array in arrays]


class PointerPolicy(ActorCriticPolicy):
    """Its action is a Gaussian move, if it has one, then an independent choice of a token."""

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

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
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
        return self(observation, deterministic)[0]
