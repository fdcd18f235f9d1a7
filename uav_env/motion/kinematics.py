"""Which legs a UAV can fly. A leg is the straight move of one slot.

The limit is the paper's C5: |q[n] − q[n − 1]| ≤ V, where V = v_max δt is called the step.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from uav_env.airspace.geometry import TOLERANCE_M
from uav_env.basics.jit import Floats, leaf

# Convex steps stay this fraction of a step below the limit, so the solver's error breaks nothing.
SPEED_MARGIN = 2e-6


class Vehicle(NamedTuple):
    """A UAV's limits, as the scorer, the env and the planners take them."""

    step_m: float
    slot_s: float

    def violations(self, paths: Floats) -> dict[str, int]:
        """How often `paths` (U, N + 1, 2) break each limit."""
        return {"speed": int((leg_lengths(paths) > self.step_m + TOLERANCE_M).sum())}

    def constraints(
        self, paths: Floats, moves: Any, unit_m: float, usable: Floats | float = 1 - SPEED_MARGIN
    ) -> list[Any]:
        """The limits as cvxpy constraints. `usable` is the fraction of a step that a leg may use.

        `moves` (U (N − 1), 2) shift waypoints 1 to N − 1 of each of `paths` in turn, in `unit_m`.
        """
        import cvxpy as cp  # Both load slowly, and the env seldom needs them.
        from scipy import sparse

        slots = paths.shape[1] - 1
        differences = sparse.eye(slots, slots - 1) - sparse.eye(slots, slots - 1, k=-1)
        legs = sparse.block_diag([differences] * len(paths), "csr") @ moves
        legs += np.diff(paths, axis=1).reshape(-1, 2) / unit_m
        longest = np.full(legs.shape[0], self.step_m * usable / unit_m)
        return [cp.SOC(cp.Constant(longest), legs, axis=1)]


def leg_lengths(paths: Floats) -> Floats:
    """(..., N): the length in metres of each leg of `paths` (..., N + 1, 2)."""
    return np.linalg.norm(np.diff(paths, axis=-2), axis=-1)


@leaf
def target_position(x: float, y: float, ax: float, ay: float, vehicle: Vehicle) -> tuple:
    """Where the action (ax, ay) leads from (x, y). One longer than 1 is scaled to 1."""
    scale = vehicle.step_m / (math.hypot(ax, ay) if ax * ax + ay * ay > 1.0 else 1.0)
    return x + ax * scale, y + ay * scale
