"""Features of the objectives that weigh users against each other."""

import math

import numpy as np

from agents.features.tokens import FeatureBlock, SlotModels, clip
from planners.greedy.tour_values import tour_values
from uav_env.airspace.geometry import X, Y, length
from uav_env.basics.jit import Floats, Floats32, kernel
from uav_env.basics.records import columns
from uav_env.basics.user_table import WEIGHT
from uav_env.observation.progress import PROGRESS_ROW
from uav_env.observation.uav import HEADER

OWN = columns(
    *("mean", "spread"),  # These summarise the users' totals.
    "tour_spare",  # The shortest tour of the underserved users leaves this range.
    *("next_x", "next_y", "next_distance"),  # These lead to that tour's first stop.
)
USER = columns(
    *("weight", "shortfall", "is_served"),  # The shortfall is from the user's expected final total.
    *("tour_regret", "is_next"),  # The regret is the extra length of a tour that begins here.
)


@kernel
def _describe(models: SlotModels, rows: Floats, own: Floats32, users: Floats32) -> None:
    """It also gives the models the scheduler's weights."""
    for b in models.observed:
        header = models.headers[b]
        table = models.tables[b, : models.counts[b]]
        progress = rows[b, : len(table)]
        totals = progress[:, PROGRESS_ROW.total]
        mean = float(np.mean(totals))
        end_x, end_y = header[HEADER.end_x], header[HEADER.end_y]
        lengths, share = tour_values(progress, table, header[HEADER.time_left], end_x, end_y)
        best = min(np.min(lengths), 1e9)
        own[b, OWN.mean] = 3 * min(mean, 2.0) - 1
        own[b, OWN.spread] = 4 * min(mean - float(np.min(totals)), 1.0)
        own[b, OWN.tour_spare] = clip(header[HEADER.spare] + length(end_x, end_y) - best, 3.0)
        for k, user in enumerate(table):
            user[WEIGHT] = progress[k, PROGRESS_ROW.weight]
            regret = (lengths[k] - best) / header[HEADER.step]
            users[b, k, USER.weight] = 2 * user[WEIGHT] - 1
            users[b, k, USER.shortfall] = clip(4 * (share - totals[k]), 2.0)
            users[b, k, USER.is_served] = max(0.0, min(1.0, 1 + 8 * (totals[k] - share)))
            users[b, k, USER.tour_regret] = min(0.2 * regret, 2.0) - 1
            users[b, k, USER.is_next] = 2 * math.exp(-regret)
            if regret == 0:
                distance = max(length(user[X], user[Y]), header[HEADER.step])
                own[b, OWN.next_x], own[b, OWN.next_y] = user[X] / distance, user[Y] / distance
                own[b, OWN.next_distance] = min(distance, 3.0) - 0.5


FEATURES = FeatureBlock(
    reads=("progress",),
    own=OWN,
    user=USER,
    describe=_describe,
    needs="an objective.kind other than the sum rate and energy-efficiency",
)
