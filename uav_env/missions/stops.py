"""A flight as the few waypoints, speeds and holds that an autopilot needs to keep its timing."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from uav_env.airspace.geometry import clearance
from uav_env.basics.jit import Floats
from uav_env.scoring import Flight

_STRAY_M = 0.5  # How far from the planned position a merged leg may put the UAV at any slot.
_IN_HAND_M = 1e-4  # Merged legs keep this from zones, for the rounding of degrees.
_SLOWEST_MPS = 0.5  # Autopilots ignore lower speeds.


@dataclass
class Stop:
    """Fly to `position` at `speed_mps`, then wait."""

    position: Floats
    speed_mps: float
    hold_s: float = 0.0


def stops_of(flight: Flight) -> list[Stop]:
    """The first stop is the start. Holds are whole seconds, which is all that ArduPilot keeps."""
    spec = flight.scenario.flight
    stops = [Stop(flight.trajectory[0], spec.max_speed_mps)]
    for position, slots in _stretches(flight):
        last, seconds = stops[-1], slots * spec.slot_s
        distance = math.dist(last.position, position)
        if not distance:
            last.hold_s += seconds
            continue
        whole = math.floor(last.hold_s + 1e-6)
        seconds, last.hold_s = seconds + last.hold_s - whole, whole
        speed = min(max(distance / seconds, _SLOWEST_MPS), spec.max_speed_mps)
        stops.append(Stop(position, speed, max(0.0, seconds - distance / speed)))
    stops[-1].hold_s = round(stops[-1].hold_s)
    return stops


def _stretches(flight: Flight) -> list[tuple[Floats, int]]:
    """For each stretch of hovering or of straight, even flight: where it ends, and its slots."""
    path, obstacles = flight.trajectory, flight.scenario.airspace.exact
    final, stretches = len(path) - 1, []
    here, now = path[0], 0

    def sees(n: int) -> bool:
        return clearance(here[0], here[1], path[n, 0], path[n, 1], obstacles) >= _IN_HAND_M

    def hovers(n: int) -> bool:
        still = np.linalg.norm(path[now : n + 1] - here, axis=1).max() <= _STRAY_M
        return bool(still and (sees(min(n + 1, final)) or (path[n] == here).all()))

    def cruises(n: int) -> bool:
        strays = np.linalg.norm(np.linspace(here, path[n], n - now + 1) - path[now : n + 1], axis=1)
        return bool(strays.max() <= _STRAY_M and sees(n))

    while now < final:
        if (until := _farthest(hovers, now, final)) == now:
            until = _farthest(cruises, now + 1, final)
            here = path[until]
        stretches.append((here, until - now))
        now = until
    return stretches


def _farthest(works: Callable[[int], bool], known: int, last: int) -> int:
    leap = 1
    while leap:
        if known + leap <= last and works(known + leap):
            known, leap = known + leap, 2 * leap
        else:
            leap //= 2
    return known
