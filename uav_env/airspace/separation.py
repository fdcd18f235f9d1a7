"""How near UAVs come to each other. Each moves evenly within a slot."""

import numpy as np

from uav_env.airspace.geometry import TOUCH_M, X, Y, nearest_on_segment
from uav_env.basics.jit import Floats, kernel, leaf

SLACK_M = 3 * TOUCH_M  # What planners and the shield forgive. The scorer forgives more.


@leaf
def nearest_m2(px: float, py: float, qx: float, qy: float, other: Floats, slot: int) -> float:
    """Between a leg from p to q and the one on which the path `other` ends `slot`, squared."""
    ax, ay = px - other[slot - 1, X], py - other[slot - 1, Y]
    x, y = nearest_on_segment(0.0, 0.0, ax, ay, qx - other[slot, X], qy - other[slot, Y])
    return x * x + y * y


@leaf
def keeps_apart(
    px: float, py: float, qx: float, qy: float, slot: int, paths: Floats, own: int, apart_m: float
) -> bool:
    """Whether UAV `own` may fly from p to q in `slot`, beside the others' `paths`."""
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
    least = np.inf
    for u in range(len(paths)):
        px, py = paths[u, slot - 1, X], paths[u, slot - 1, Y]
        qx, qy = paths[u, slot, X], paths[u, slot, Y]
        for v in range(u):
            least = min(least, nearest_m2(px, py, qx, qy, paths[v], slot))
    return float(np.sqrt(least))
