"""Further token entries for the objectives that weigh users against each other."""

import math

import numpy as np

from agents.features.slot_model import clip
from agents.features.tokens import OWN_PROGRESS, USER_PROGRESS
from planners.greedy.tour_values import tour_values
from uav_env.airspace.geometry import X, Y, length
from uav_env.basics.jit import Floats, Floats32, kernel
from uav_env.observation.progress import PROGRESS_ROW
from uav_env.observation.uav import HEADER


@kernel
def describe_progress(
    row: Floats, progress: Floats, positions: Floats, own: Floats32, users: Floats32
) -> None:
    """`progress` and `positions` have a row for each user."""
    step, totals = row[HEADER.step], progress[:, PROGRESS_ROW.total]
    mean, least = float(np.mean(totals)), float(np.min(totals))
    end_x, end_y = row[HEADER.end_x], row[HEADER.end_y]
    lengths, share = tour_values(progress, positions, row[HEADER.time_left], end_x, end_y)
    best = min(float(np.min(lengths)), 1e9)
    own[OWN_PROGRESS.mean] = 3 * min(mean, 2.0) - 1
    own[OWN_PROGRESS.spread] = 4 * min(mean - least, 1.0)
    own[OWN_PROGRESS.tour_spare] = clip(row[HEADER.spare] + length(end_x, end_y) - best, 3.0)
    for k in range(len(positions)):
        token, regret = users[k], (lengths[k] - best) / step
        token[USER_PROGRESS.weight] = 2 * progress[k, PROGRESS_ROW.weight] - 1
        token[USER_PROGRESS.shortfall] = clip(4 * (share - totals[k]), 2.0)
        token[USER_PROGRESS.is_served] = max(0.0, min(1.0, 1 + 8 * (totals[k] - share)))
        token[USER_PROGRESS.tour_regret] = min(0.2 * regret, 2.0) - 1
        token[USER_PROGRESS.is_next] = 2 * math.exp(-regret)
        if regret == 0:
            distance = max(length(positions[k, X], positions[k, Y]), step)
            own[OWN_PROGRESS.next_x] = positions[k, X] / distance
            own[OWN_PROGRESS.next_y] = positions[k, Y] / distance
            own[OWN_PROGRESS.next_distance] = min(distance, 3.0) - 0.5
