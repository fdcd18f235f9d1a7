"""Propulsion power of a rotary-wing UAV in level flight, after Zeng, Xu and Zhang (2019).

    P(v) = P_0 (1 + 3 v² / U²) + P_i √(√(1 + r²) − r) + c v³,  with r = v² / (2 v_0²)

The terms are the blade profile, induced and parasite power. U is the rotor's tip speed, and v_0 the
induced velocity in hover.
"""

import math

from uav_env.basics.jit import leaf

_BLADE_W, _INDUCED_W = 79.8563, 88.6279  # These are the powers in hover.
_TIP_MPS, _INDUCED_MPS = 120.0, 4.03
_DRAG_KG_M = 0.5 * 0.6 * 1.225 * 0.05 * 0.503  # ½ × drag ratio × air density × solidity × disc area


@leaf
def propulsion_w(speed_mps: float) -> float:
    """The power in watts at a steady speed."""
    squared = speed_mps * speed_mps
    ratio = squared * (0.5 / _INDUCED_MPS**2)
    # This is √(√(1 + r²) − r), in the form that doesn't cancel.
    induced = _INDUCED_W / math.sqrt(math.sqrt(1.0 + ratio * ratio) + ratio)
    blade = _BLADE_W * (1.0 + squared * (3.0 / _TIP_MPS**2))
    return blade + induced + _DRAG_KG_M * squared * speed_mps
