"""A mission's climb and descent, as ArduCopter flies them with its default parameters."""

import math

import numpy as np

from uav_env.basics.jit import Floats
from uav_env.motion.energy import Airframe, power_curve

_UP_MPS = 2.5  # WPNAV_SPEED_UP
_DOWN_MPS = 1.5  # WPNAV_SPEED_DN
_LANDING_MPS = 0.5  # LAND_SPEED
_LANDING_M = 10.0  # LAND_ALT_LOW: the height from which it descends at that speed.
# These two were timed on ArduCopter's simulator.
_SPOOL_S = 6.0  # To start the motors, and to gain and lose the speed of the climb.
_SETTLE_S = 5.0  # To begin the descent, and to notice the ground.


def climb_s(altitude_m: float) -> float:
    """From the start of the motors to the altitude."""
    return _SPOOL_S + altitude_m / _UP_MPS


def descent_s(altitude_m: float) -> float:
    """From the altitude to the stop of the motors."""
    slow_m = min(altitude_m, _LANDING_M)
    return _SETTLE_S + (altitude_m - slow_m) / _DOWN_MPS + slow_m / _LANDING_MPS


def heights_m(times_s: Floats, altitude_m: float, level_s: float) -> Floats:
    """The height at each time since the motors started, if the level flight lasts `level_s`."""
    slow_m = min(altitude_m, _LANDING_M)
    stages_s = [
        _SPOOL_S,
        altitude_m / _UP_MPS,
        level_s + _SETTLE_S,
        (altitude_m - slow_m) / _DOWN_MPS,
        slow_m / _LANDING_MPS,
    ]
    return np.interp(times_s, np.cumsum(stages_s), [0.0, altitude_m, altitude_m, slow_m, 0.0])


def vertical_j(altitude_m: float, airframe: Airframe) -> float:
    """The energy of the climb and the descent.

    By momentum theory, climbing at v multiplies the induced power by x + √(1 + x²), with
    x = v / (2 v_0). A slow descent, through the rotors' own wake, saves nothing on hovering.
    """
    ratio = _UP_MPS * math.sqrt(airframe.induced_fall / 2)
    extra_w = airframe.induced_w * (ratio + math.hypot(1, ratio) - 1)
    hover_j = float(power_curve(0.0, airframe)) * (climb_s(altitude_m) + descent_s(altitude_m))
    return hover_j + extra_w * altitude_m / _UP_MPS
