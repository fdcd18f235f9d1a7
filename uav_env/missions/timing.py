"""How long a multirotor takes over a mission and its climb and landing, and where it is.

This follows ArduCopter's navigation, with its default parameters. Each leg is flown as if from
rest to rest, with limits on speed, acceleration and jerk. Where there is no hold, the next leg
begins while the last is still slowing down, as early as the corner allows. Such a leg would keep
the last one's speed, so a mission must change its speed only during a hold.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Floats
from uav_env.motion.energy import Airframe, power_curve

_JERK_MPS3 = 1.0  # WPNAV_JERK
_TILT_S = 0.3  # For the jerk to build up: twice ATC_INPUT_TC.
CORNER_M = 2.0  # WPNAV_RADIUS: how near to a waypoint the turn must pass.

_UP_MPS = 2.5  # WPNAV_SPEED_UP
_DOWN_MPS = 1.5  # WPNAV_SPEED_DN
_LANDING_MPS = 0.5  # LAND_SPEED
_LANDING_M = 10.0  # LAND_ALT_LOW: the height from which it descends at that speed.
# These two were timed on ArduCopter's simulator.
_SPOOL_S = 6.0  # To start the motors, and to gain and lose the speed of the climb.
_SETTLE_S = 5.0  # To begin the descent, and to notice the ground.


@dataclass
class Stop:
    """Fly to `position` at `speed_mps`, then wait."""

    position: Floats
    speed_mps: float
    hold_s: float = 0.0


class _Leg(NamedTuple):
    direction: Floats
    length_m: float
    peak_mps: float
    push_mps2: float  # Its highest acceleration.
    ramp_s: float  # From rest to the peak speed, and as long back.

    @property
    def seconds(self) -> float:
        return self.length_m / self.peak_mps + self.ramp_s if self.length_m else 0.0

    def covered_m(self, times_s: Floats) -> Floats:
        """The jerk is a sum of steps, so the distance is a sum of cubes."""
        if not self.length_m:
            return np.zeros_like(times_s)
        swell_s = self.push_mps2 / _JERK_MPS3
        push_s = self.peak_mps / self.push_mps2
        times = np.clip(times_s, 0, self.seconds) - _TILT_S / 2
        steps = (0.0, 1), (swell_s, -1), (push_s, -1), (push_s + swell_s, 1)
        return sum(  # type: ignore[return-value]
            sign * way * _JERK_MPS3 * np.maximum(times - begin - at, 0) ** 3 / 6
            for begin, way in ((0.0, 1), (self.length_m / self.peak_mps, -1))
            for at, sign in steps
        )


def _leg(origin: Floats, stop: Stop, acceleration: float) -> _Leg:
    def push_mps2(speed: float) -> float:
        return min(acceleration, math.sqrt(speed * _JERK_MPS3))

    def ramp_s(speed: float) -> float:
        return speed / push_mps2(speed) + push_mps2(speed) / _JERK_MPS3 + _TILT_S

    length = math.dist(origin, stop.position)
    if length < 1e-6:
        return _Leg(np.zeros(2), 0.0, 0.0, 0.0, 0.0)
    low, peak = 0.0, stop.speed_mps
    if peak * ramp_s(peak) > length:  # The leg is too short to reach its speed.
        for _ in range(30):
            middle = (low + peak) / 2
            low, peak = (middle, peak) if middle * ramp_s(middle) < length else (low, middle)
    return _Leg((stop.position - origin) / length, length, peak, push_mps2(peak), ramp_s(peak))


def _overlap_s(before: _Leg, after: _Leg) -> float:
    """Halfway through the overlap, the UAV must be near the waypoint."""
    overlaps = np.linspace(min(before.ramp_s, after.seconds / 2), 0, 61)
    short, past = before.covered_m(overlaps / 2), after.covered_m(overlaps / 2)
    misses = past[:, None] * after.direction - short[:, None] * before.direction
    return float(overlaps[np.argmax(np.linalg.norm(misses, axis=1) < CORNER_M)])


class Timing:
    """Of a mission whose first stop is its start, from the end of the climb to the landing."""

    def __init__(self, stops: Sequence[Stop], acceleration_mps2: float) -> None:
        self._start = stops[0].position
        self._legs = [_leg(a.position, b, acceleration_mps2) for a, b in pairwise(stops)]
        self.departures_s: list[float] = []  # When each leg begins.
        now = 0.0
        before = None
        for stop, leg in zip(stops, self._legs, strict=False):
            now += stop.hold_s
            if before and not stop.hold_s:
                now -= _overlap_s(before, leg)
            self.departures_s.append(now)
            now += leg.seconds
            before = leg
        self.duration_s = now + stops[-1].hold_s

    def positions(self, times_s: Floats) -> Floats:
        """(T, 2): where the UAV is at each of `times_s`, which must be in order."""
        moves = np.zeros((len(times_s), 2))  # Since the time before.
        for leg, departure in zip(self._legs, self.departures_s, strict=True):
            # A leg moves the UAV only from its departure to the first time after its end.
            first, last = np.searchsorted(times_s, [departure, departure + leg.seconds])
            covered_m = leg.covered_m(times_s[first : last + 1] - departure)
            steps_m = np.diff(covered_m, prepend=0.0)
            moves[first : first + len(steps_m)] += steps_m[:, None] * leg.direction
        return np.add(self._start, np.cumsum(moves, axis=0))


def climb_s(altitude_m: float) -> float:
    """From the start of the motors to the altitude."""
    return _SPOOL_S + altitude_m / _UP_MPS


def _descent_stages_s(altitude_m: float) -> list[float]:
    slow_m = min(altitude_m, _LANDING_M)
    return [_SETTLE_S, (altitude_m - slow_m) / _DOWN_MPS, slow_m / _LANDING_MPS]


def descent_s(altitude_m: float) -> float:
    """From the altitude to the stop of the motors."""
    return sum(_descent_stages_s(altitude_m))


def heights_m(times_s: Floats, altitude_m: float, level_s: float) -> Floats:
    """The height at each time since the motors started, if the level flight lasts `level_s`."""
    stages_s = [_SPOOL_S, altitude_m / _UP_MPS, level_s, *_descent_stages_s(altitude_m)]
    heights = [0.0, altitude_m, altitude_m, altitude_m, min(altitude_m, _LANDING_M), 0.0]
    return np.interp(times_s, np.cumsum(stages_s), heights)


def vertical_j(altitude_m: float, airframe: Airframe) -> float:
    """The energy of the climb and the descent.

    By momentum theory, climbing at v multiplies the induced power by x + √(1 + x²), with
    x = v / (2 v_0). A slow descent, through the rotors' own wake, saves nothing on hovering.
    """
    ratio = _UP_MPS * math.sqrt(airframe.induced_fall / 2)
    extra_w = airframe.induced_w * (ratio + math.hypot(1, ratio) - 1)
    hover_j = float(power_curve(0.0, airframe)) * (climb_s(altitude_m) + descent_s(altitude_m))
    return hover_j + extra_w * altitude_m / _UP_MPS
