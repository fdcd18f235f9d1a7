"""Tokens for an agent that also schedules: in each slot it picks the user who gets the spare band.

They extend those of `agents.features.sets` with the users' totals, counted in slots at the peak
rate, as a user is served for a whole slot or not at all. Saved agents depend on this order.
"""

from collections.abc import Collection
from typing import Any

import numpy as np

from agents.features.sets import token_sizes, tokeniser
from agents.features.slot_model import clip
from uav_env.airspace.geometry import length
from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats, Floats32, Ints, kernel
from uav_env.basics.records import columns
from uav_env.observation.layout import UNITS_IN_RANGE, Offsets, rows_of
from uav_env.observation.progress import PROGRESS_ROW
from uav_env.observation.rows import USER_ROW
from uav_env.observation.uav import HEADER

OWN_SCHEDULE = columns(
    *("least", "most", "slots_left"),
    "needed",  # The slots that are left, less those that would bring every user up to the most.
    *(
        "second_x",
        "second_y",
        "second_distance",
    ),  # These lead to the nearest user but one who lags.
)
USER_SCHEDULE = columns(
    *("total", "lead", "lead_fine"),  # The lead is over the user who has the least.
    *("lag", "lag_fine"),  # The lag is behind the user who has the most.
    "lag_behind_next",  # This is the lag behind the next user up, or the lead of the first.
    *("priority", "is_picked"),  # These are the scheduler's weight × rate, and its choice.
    *("pull_x", "pull_y"),  # This is the direction in which the user's rate rises, and how fast.
)
_LAGGING = 1.5  # A user lags if it is this many slots behind the most. Early on, all do.


def scheduling_sizes(blocks: Collection[str]) -> tuple[int, int, int]:
    """As `token_sizes`, with the further entries."""
    own, user, zone = token_sizes(blocks)
    return own + len(OWN_SCHEDULE), user + len(USER_SCHEDULE), zone


class SchedulingAdapter:
    """It turns observations into tokens, and a move and a choice of user into an action."""

    def __init__(self, env: Any, blocks: Collection[str]) -> None:
        layout = env.unwrapped.observation_layout
        if not env.unwrapped.world.agent_weighs:
            raise InputError('it chooses whom to serve, so its env needs weights="agent".')
        self._tokens_of, self._offsets = tokeniser(layout, blocks), layout.offsets()
        own, user, zone = scheduling_sizes(blocks)
        self._users = env.unwrapped.world.user_count
        self.shapes = (own,), (layout.zone_rows, zone), (layout.user_rows, user)

    def tokens(self, observations: Floats32) -> tuple[Floats32, ...]:
        """The UAV's token, the zones' and the users', for `observations` (B, size)."""
        own, users, zones = self._tokens_of(observations)
        more_own = np.zeros((len(own), len(OWN_SCHEDULE)), np.float32)
        more_users = np.zeros((*users.shape[:2], len(USER_SCHEDULE)), np.float32)
        rows = np.ascontiguousarray(observations, float)
        _describe(rows, self._offsets, self._users, more_own, more_users)
        return np.hstack([own, more_own]), zones, np.dstack([users, more_users])

    def actions(self, moves: Floats32, choices: Ints) -> Floats32:
        """The env's actions (B, 2 + K). Only the chosen user has any weight."""
        is_chosen = np.arange(self._offsets.user_rows) == choices[:, None]
        return np.hstack([moves, 2 * is_chosen - 1], dtype=np.float32)

    def likeness(self, moves: Floats, shares: Floats) -> Floats:
        """(B, K): how well each choice matches a teacher's `shares` (B, K) of the subcarriers."""
        return shares + 1e-30


@kernel
def _describe(
    observations: Floats, at: Offsets, count: int, own: Floats32, users: Floats32
) -> None:
    totals = np.empty(count)
    for b in range(len(observations)):
        row = observations[b]
        seen = rows_of(row, at.users, count, len(USER_ROW))
        progress = rows_of(row, at.progress, count, len(PROGRESS_ROW))
        slots, top = round(UNITS_IN_RANGE / row[HEADER.step]), 1e-30
        for k in range(count):
            totals[k] = progress[k, PROGRESS_ROW.total] * slots / count
            top = max(top, progress[k, PROGRESS_ROW.weight] * seen[k, USER_ROW.rate])
        least, most, left = totals.min(), totals.max(), row[HEADER.time_left] * slots
        own[b, OWN_SCHEDULE.least] = min(2 * least * count / slots, 3.0) - 1
        own[b, OWN_SCHEDULE.most] = clip(6 * (most * count / slots - 0.75), 2.0)
        own[b, OWN_SCHEDULE.slots_left] = min(left / 5, 2.0) - 1
        own[b, OWN_SCHEDULE.needed] = clip((0.8 * left - count * most + totals.sum()) / 4, 3.0)
        lagging = 0
        for k in range(count):
            token, x, y = users[b, k], seen[k, USER_ROW.x], seen[k, USER_ROW.y]
            lead, lag, above, below = totals[k] - least, most - totals[k], np.inf, least
            for other in range(count):
                if other != k and totals[other] >= totals[k]:
                    above = min(above, totals[other])
                elif other != k:
                    below = max(below, totals[other])
            token[USER_SCHEDULE.total] = clip(6 * (totals[k] * count / slots - 0.75), 2.0)
            token[USER_SCHEDULE.lead] = min(lead / 4, 3.0) - 1
            token[USER_SCHEDULE.lead_fine] = min(lead, 2.0) - 1
            token[USER_SCHEDULE.lag] = min(lag / 4, 3.0) - 1
            token[USER_SCHEDULE.lag_fine] = min(1.5 * lag, 3.0) - 1
            next_up = above if above < np.inf else below
            token[USER_SCHEDULE.lag_behind_next] = clip(next_up - totals[k], 2.0)
            priority = progress[k, PROGRESS_ROW.weight] * seen[k, USER_ROW.rate] / top
            token[USER_SCHEDULE.priority], token[USER_SCHEDULE.is_picked] = priority, priority >= 1
            pull = 2 * row[HEADER.altitude] / (x * x + y * y + row[HEADER.altitude] ** 2)
            token[USER_SCHEDULE.pull_x], token[USER_SCHEDULE.pull_y] = pull * x, pull * y
            lagging += lag > _LAGGING or most < 4 * _LAGGING
            if (
                lagging == 2
            ):  # The rows are in the order of the rates, so this is the second nearest.
                distance, lagging = max(length(x, y), row[HEADER.step]), 3
                own[b, OWN_SCHEDULE.second_x] = x / distance
                own[b, OWN_SCHEDULE.second_y] = y / distance
                own[b, OWN_SCHEDULE.second_distance] = min(distance, 3.0) - 0.5
