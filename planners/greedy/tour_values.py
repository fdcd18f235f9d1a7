"""Whom to visit next under a fair objective, by Held-Karp dynamic programming over short tours.

    L[G, a] = min over b in G − {a} of (|a − b| + L[G − {a}, b])

L is the shortest way from stop a through the group G to the end. `greedy` acts on these lengths
alone, and agents for those objectives are given the same values.
"""

import numpy as np

from uav_env.airspace.geometry import X, Y, length
from uav_env.basics.jit import Floats, kernel, leaf
from uav_env.objectives.utility import TYPICAL
from uav_env.observation.progress import PROGRESS_ROW

_STOPS = 6  # A tour has at most this many stops, as the work doubles with each.
# From this share of its expected total on, a user needs no visit. It gets more as the UAV leaves.
_SERVED = 0.6
_COLLECTED = 0.85  # The same, for a user with data to send.


@leaf
def expected_share(totals: Floats, time_left: float) -> float:
    """The total that each user may expect in the end. `totals` (K,) are as they are observed.

    This is the water level L with Σ max(0, L − T_k) = what is still to come.
    """
    level = np.inf
    for _ in range(len(totals)):
        below = 0
        amount = len(totals) * TYPICAL * time_left
        for total in totals:
            if total <= level:
                below += 1
                amount += total
        if not below or amount / below >= level:
            break
        level = amount / below
    return level


@kernel
def tour_values(
    progress: Floats, places: Floats, time_left: float, end_x: float, end_y: float
) -> tuple[Floats, float]:
    """For each user, the shortest tour that begins with it, and the total that each may expect.

    A tour goes straight from the origin, past the first few users who still lack much, to the
    end. The length is infinite for the other users. `progress` is as it is observed.
    """
    totals, data_left = progress[:, PROGRESS_ROW.total], progress[:, PROGRESS_ROW.data_left]
    share = expected_share(totals, time_left)
    collects = data_left.any()
    stops = np.empty(_STOPS, np.int64)
    count = 0
    for k in range(len(totals)):
        has_data = data_left[k] > (1 - _COLLECTED) * totals[k]
        lacks = has_data if collects else totals[k] < _SERVED * share
        if lacks and count < _STOPS:
            stops[count] = k
            count += 1
    lengths = np.full(len(totals), np.inf)
    found = _tour_lengths(places[stops[:count]], end_x, end_y)
    for n in range(count):
        lengths[stops[n]] = found[n]
    return lengths, share


@kernel
def _tour_lengths(stops: Floats, end_x: float, end_y: float) -> Floats:
    """For each first stop, the shortest way from the origin through them all to the end."""
    count = len(stops)
    apart = np.empty((count, count))
    onward = np.full((1 << count, count), np.inf)
    for a in range(count):
        onward[1 << a, a] = length(stops[a, X] - end_x, stops[a, Y] - end_y)
        for b in range(count):
            apart[a, b] = length(stops[a, X] - stops[b, X], stops[a, Y] - stops[b, Y])
    for group in range(1 << count):  # `onward` is from a stop, through the rest of its group.
        for a in range(count):
            for b in range(count if group >> a & 1 else 0):
                onward[group, a] = min(onward[group, a], apart[a, b] + onward[group ^ 1 << a, b])
    for a in range(count):
        onward[-1, a] += length(stops[a, X], stops[a, Y])
    return onward[-1]
