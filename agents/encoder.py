"""Attention pooling over sets in torch, for training. `agents.policies.network` gives the formula.

Stable-Baselines3's zips name `agents.encoder.SetEncoder` and its arguments, so neither may change.
"""

from collections.abc import Collection
from typing import Any

import torch
from torch import Tensor, nn

from agents.features.routes import split
from agents.features.sets import tokeniser
from agents.features.tokens import EXTRAS
from agents.policies.network import ABSENT, PoolShape, encoded_size, goal_pool, pool_shapes
from uav_env.observation.layout import ObservationLayout
from uav_env.observation.rows import ZONE_ROW


class SetEncoder(nn.Module):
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
        observation_space: Any,
        user_rows: int,
        width: int = 48,
        changes: bool = False,
        progress: bool = False,
        city: bool = False,
        fleet: bool = False,
        uavs: int = 1,
        blocks: Collection[str] = (),
    ) -> None:
        super().__init__()
        self.user_rows, self.uavs = user_rows, uavs
        flags = {"dynamics": changes, "progress": progress, "line_of_sight": city, "fleet": fleet}
        self._groups = [name for name in EXTRAS if name in blocks or flags.get(name)]
        shapes = pool_shapes(width, self._groups)
        self.users, self.zones = Pool(shapes["users"]), Pool(shapes["zones"])
        self.features_dim = encoded_size(*shapes.values())

    def forward(self, observations: Tensor) -> Tensor:
        """Encode a batch.

        Args:
            observations: (B, size), as the env gives them.

        Returns:
            (B, features_dim): the UAV's token, then the pooled users, then the pooled zones.
        """
        rest = ObservationLayout(self.user_rows, 0, self._groups, self.uavs).size
        zone_rows = max(observations.shape[1] - rest, 0) // len(ZONE_ROW)
        layout = ObservationLayout(self.user_rows, zone_rows, self._groups, self.uavs)
        arrays = tokeniser(layout, layout)(observations.detach().cpu().numpy())
        own, users, zones = (torch.from_numpy(array).to(observations.device) for array in arrays)
        return torch.cat([own, self.users(users, own), self.zones(zones, own)], dim=1)


class RouteEncoder(nn.Module):
    """Attention over the goals. It takes the tokens of `agents.features.routes`."""

    def __init__(self, observation_space: Any, width: int) -> None:
        super().__init__()
        self.goals, self.features_dim = Pool(goal_pool(width)), encoded_size(goal_pool(width))

    def forward(self, tokens: Tensor) -> Tensor:
        own, goals = split(tokens)
        return torch.cat([own, self.goals(goals, own)], dim=1)


class Pool(nn.Module):
    """The pooling that `agents.policies.network` flies in NumPy. A test holds the two together."""

    def __init__(self, shape: PoolShape) -> None:
        super().__init__()
        self.token = nn.Linear(shape.inputs, shape.width)
        self.context = nn.Linear(shape.own, shape.width, bias=False)
        self.out, self.heads = nn.Linear(shape.width, shape.heads + shape.learned), shape.heads

    def forward(self, tokens: Tensor, own: Tensor) -> Tensor:
        out = self.out((self.token(tokens) + self.context(own)[:, None]).relu_()).transpose(1, 2)
        logits, learned = out.split([self.heads, out.shape[1] - self.heads], dim=1)
        present = tokens[:, None, :, 0]
        weights = (3 * logits + (1 - present) * ABSENT).softmax(dim=2) * present
        return torch.bmm(weights, torch.cat([tokens, learned.transpose(1, 2)], dim=2)).flatten(1)
