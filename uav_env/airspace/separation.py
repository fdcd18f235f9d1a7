"""The separation between UAVs, as their closest point of approach within each slot.

Each UAV moves evenly within a slot, so the difference of two positions moves along a segment. Their
least distance is that from the origin to this segment.
"""

import numpy as np

from uav_env.airspace.geometry import TOUCH_M, X, Y, nearest_on_segment
from uav_env.basics.jit import Floats, kernel, leaf

SLACK_M = 3 * TOUCH_M  # Planners and the shield forgive this much. The scorer forgives more.


@leaf
def nearest_m2(px: float, py: float, qx: float, qy: float, other: Floats, slot: int) -> float:
    """The least squared distance in `slot` between the leg from p to q and `other` (N + 1, 2)."""
    ax, ay = px - other[slot - 1, X], py - other[slot - 1, Y]
    x, y = nearest_on_segment(0.0, 0.0, ax, ay, qx - other[slot, X], qy - other[slot, Y])
    return x * x + y * y


@leaf
def keeps_apart(
    px: float, py: float, qx: float, qy: float, slot: int, paths: Floats, own: int, apart_m: float
) -> bool:
    """Whether UAV `own`'s leg in `slot` stays `apart_m` from the others' `paths` (U, N + 1, 2)."""
    least = max(apart_m - SLACK_M, 0.0) ** 2
    for v in range(len(paths)):
        if v != own and nearest_m2(px, py, qx, qy, paths[v], slot) < least:
            return False
    return True


@kernel
def separations(paths: Floats) -> Floats:
    """(N,): the least distance between any two of `paths` (U, N + 1, 2) in each slot."""
    least = np.empty(paths.shape[1] - 1)
    for slot in range(1, paths.shape[1]):
        least[slot - 1] = separation_in(slot, paths)
    return least


@leaf
def separation_in(slot: int, paths: Floats) -> float:
    """The least distance in metres between any two of `paths` (U, N + 1, 2) during `slot`."""
    least = np.inf
    for u in range(len(paths)):
        px, py = paths[u, slot - 1, X], paths[u, slot - 1, Y]
        qx, qy = paths[u, slot, X], paths[u, slot, Y]
        for v in range(u):
            least = min(least, nearest_m2(px, py, qx, qy, paths[v], slot))
    return float(np.sqrt(least))
