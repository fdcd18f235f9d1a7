"""Which legs a UAV can fly. A leg is the straight move of one slot.

The limit is the paper's C5: |q[n] − q[n − 1]| ≤ V, where V = v_max δt is called the step.
"""

import math
from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import TOLERANCE_M
from uav_env.basics.conic import Affine, Programme
from uav_env.basics.jit import Floats, leaf

# Convex steps stay this fraction of a step below the limit, so the solver's error breaks nothing.
SPEED_MARGIN = 2e-6
_USABLE = 1 - SPEED_MARGIN


class Vehicle(NamedTuple):
    """A UAV's limits, as the scorer, the env and the planners take them."""

    step_m: float
    slot_s: float

    def violations(self, paths: Floats) -> dict[str, int]:
        """How often `paths` (U, N + 1, 2) break each limit."""
        return {"speed": int((leg_lengths(paths) > self.step_m + TOLERANCE_M).sum())}

    def moves_in(
        self, programme: Programme, paths: Floats, unit_m: float, usable: Floats | float = _USABLE
    ) -> Affine:
        """(U, N + 1, 2): the moves of the waypoints of `paths`, in `unit_m`, within the limits.

        The ends stay, and a leg may take the fraction `usable` of a step.
        """
        is_free = np.ones(paths.shape, np.bool_)
        is_free[:, [0, -1]] = False
        moves = programme.variables(is_free)
        legs = moves[:, 1:] - moves[:, :-1] + np.diff(paths, axis=1) / unit_m
        programme.norm_within(legs.unstacked(), self.step_m * usable / unit_m)
        return moves


def leg_lengths(paths: Floats) -> Floats:
    """(..., N): the length in metres of each leg of `paths` (..., N + 1, 2)."""
    return np.linalg.norm(np.diff(paths, axis=-2), axis=-1)


@leaf
def target_position(x: float, y: float, ax: float, ay: float, vehicle: Vehicle) -> tuple:
    """Where the action (ax, ay) leads from (x, y). One longer than 1 is scaled to 1."""
    scale = vehicle.step_m / (math.hypot(ax, ay) if ax * ax + ay * ay > 1.0 else 1.0)
    return x + ax * scale, y + ay * scale
