"""Propulsion power of a rotary-wing UAV in level flight, after Zeng, Xu and Zhang (2019)."""

import math

from uav_env.basics.jit import leaf

_BLADE_W, _INDUCED_W = 79.8563, 88.6279  # In hover.
_TIP_MPS, _INDUCED_MPS = 120.0, 4.03
_DRAG_KG_M = 0.5 * 0.6 * 1.225 * 0.05 * 0.503  # ½ × drag ratio × air density × solidity × disc area


@leaf
def propulsion_w(speed_mps: float) -> float:
    squared = speed_mps * speed_mps
    ratio = squared * (0.5 / _INDUCED_MPS**2)
    # √(√(1 + r²) − r), in the form that doesn't cancel.
    induced = _INDUCED_W / math.sqrt(math.sqrt(1.0 + ratio * ratio) + ratio)
    blade = _BLADE_W * (1.0 + squared * (3.0 / _TIP_MPS**2))
    return blade + induced + _DRAG_KG_M * squared * speed_mps
