"""A policy's front end that doesn't depend on the order or number of users and zones."""

from typing import Any

import torch
from torch import Tensor, nn

from agents.features import tokeniser
from agents.network import ABSENT, PoolShape, encoded_size, goal_pool, pool_shapes
from agents.route_features import split
from uav_env.observation.layout import ObservationLayout
from uav_env.observation.rows import ZONE_ROW

# The argument of `SetEncoder` for each optional group of blocks. Saved models hold these names.
ARGUMENTS = {
    "dynamics": "changes",
    "progress": "progress",
    "line_of_sight": "city",
    "fleet": "fleet",
}


class SetEncoder(nn.Module):
    """Attention over the users and over the zones, as a Stable-Baselines3 features extractor.

    `user_rows` is the env's number of user rows. No weight depends on it. With `changes` it takes
    the longer observation of a changing world, with `progress` that of a fair objective, with
    `city` that of a city, and with `fleet` that of one of `uavs` UAVs.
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
    ) -> None:
        super().__init__()
        self.user_rows, self.uavs = user_rows, uavs
        shown = {"changes": changes, "progress": progress, "city": city, "fleet": fleet}
        self._groups = [group for group, argument in ARGUMENTS.items() if shown[argument]]
        shapes = pool_shapes(width, self._groups)
        self.users, self.zones = _Pool(shapes["users"]), _Pool(shapes["zones"])
        self.features_dim = encoded_size(*shapes.values())

    def forward(self, observations: Tensor) -> Tensor:
        rest = ObservationLayout(self.user_rows, 0, self._groups, self.uavs).size
        zone_rows = max(observations.shape[1] - rest, 0) // len(ZONE_ROW)
        layout = ObservationLayout(self.user_rows, zone_rows, self._groups, self.uavs)
        arrays = tokeniser(layout, layout)(observations.detach().cpu().numpy())
        own, users, zones = (torch.from_numpy(array).to(observations.device) for array in arrays)
        return torch.cat([own, self.users(users, own), self.zones(zones, own)], dim=1)


class RouteEncoder(nn.Module):
    """Attention over the goals. It takes the tokens of `agents.route_features`."""

    def __init__(self, observation_space: Any, width: int) -> None:
        super().__init__()
        self.goals, self.features_dim = _Pool(goal_pool(width)), encoded_size(goal_pool(width))

    def forward(self, tokens: Tensor) -> Tensor:
        own, goals = split(tokens)
        return torch.cat([own, self.goals(goals, own)], dim=1)


class _Pool(nn.Module):
    """`agents.network` flies the same pooling in NumPy, and a test holds the two together."""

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
