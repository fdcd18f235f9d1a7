"""A policy's front end that doesn't depend on the order or number of users and zones."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from agents import features
from uav_env import InputError
from uav_env.jit import Floats32
from uav_env.observation import HEADER, USER_ROW, ZONE_ROW, change_size

_HEADS = 3
_ABSENT = -1e9


class SetEncoder(nn.Module):
    """Attention over the users and over the zones, as a Stable-Baselines3 features extractor.

    `user_rows` is the env's number of user rows. No weight depends on it. With `changes` it takes
    the longer observation of a changing world.
    """

    def __init__(
        self, observation_space: Any, user_rows: int, width: int = 48, changes: bool = False
    ) -> None:
        super().__init__()
        self.user_rows, self.changes = user_rows, changes
        self._own = features.OWN + changes * features.OWN_CHANGE
        self._user = features.USER + changes * features.USER_CHANGE
        self.users = _Pool(self._user, self._own, width, _HEADS)
        self.zones = _Pool(features.ZONE, self._own, width // 2, 1)
        self.features_dim = self._own + self.users.size + self.zones.size

    def forward(self, observations: Tensor) -> Tensor:
        arrays = self._tokens(observations.detach().cpu().numpy(), self.user_rows)
        own, users, zones = (torch.from_numpy(array).to(observations.device) for array in arrays)
        return torch.cat([own, self.users(users, own), self.zones(zones, own)], dim=1)

    def in_numpy(self, user_rows: int) -> Callable[[Floats32], Floats32]:
        """`forward` for flying, where torch's overhead would be most of a decision's time."""
        pool_users, pool_zones = self.users.in_numpy(), self.zones.in_numpy()

        def encode(observations: Floats32) -> Floats32:
            own, users, zones = self._tokens(observations, user_rows)
            return np.concatenate([own, pool_users(users, own), pool_zones(zones, own)], axis=1)

        return encode

    def _tokens(self, observations: Floats32, user_rows: int) -> list[Floats32]:
        count, size = observations.shape
        size -= len(HEADER) + len(USER_ROW) * user_rows + self.changes * change_size(user_rows)
        if size < 0 or size % len(ZONE_ROW):
            raise InputError(
                f"{observations.shape[1]} numbers are no observation of {user_rows} users."
            )
        shapes = (self._own,), (user_rows, self._user), (size // len(ZONE_ROW), features.ZONE)
        arrays = [np.zeros((count, *shape), np.float32) for shape in shapes]
        features.tokenise(np.ascontiguousarray(observations, float), *arrays)
        return arrays


class _Pool(nn.Module):
    """Each head takes a weighted mean of the tokens' own features and of a few learned ones."""

    def __init__(self, inputs: int, own: int, width: int, heads: int) -> None:
        super().__init__()
        self.token, self.context = nn.Linear(inputs, width), nn.Linear(own, width, False)
        self.out = nn.Linear(width, heads + width // 3)
        self.heads, self.size = heads, heads * (inputs + width // 3)

    def forward(self, tokens: Tensor, own: Tensor) -> Tensor:
        out = self.out((self.token(tokens) + self.context(own)[:, None]).relu_()).transpose(1, 2)
        logits, learned = out.split([self.heads, out.shape[1] - self.heads], dim=1)
        present = tokens[:, None, :, 0]
        weights = (3 * logits + (1 - present) * _ABSENT).softmax(dim=2) * present
        return torch.bmm(weights, torch.cat([tokens, learned.transpose(1, 2)], dim=2)).flatten(1)

    def in_numpy(self) -> Callable[[Floats32, Floats32], Floats32]:
        token, token_bias, context, last, last_bias = (
            p.detach().numpy().T for p in self.parameters()
        )
        heads = self.heads

        def pool(tokens: Floats32, own: Floats32) -> Floats32:
            hidden = np.maximum(tokens @ token + (own @ context + token_bias)[:, None], 0)
            out, present = hidden @ last + last_bias, tokens[:, :, :1]
            logits = 3 * out[:, :, :heads] + (1 - present) * _ABSENT
            weights = np.exp(logits - logits.max(axis=1, keepdims=True, initial=-np.inf))
            weights *= present / weights.sum(axis=1, keepdims=True).clip(1)
            values = np.concatenate([tokens, out[:, :, heads:]], axis=2)
            return np.matmul(weights.transpose(0, 2, 1), values).reshape(len(own), -1)

        return pool
