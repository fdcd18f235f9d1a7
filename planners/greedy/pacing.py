"""Rules of thumb for the speed at which to fly, from the observation's block "battery".

`greedy` follows them, and agents are given the same ones. A pace is a speed over the top speed,
distances are in steps, and energies are in slots at the least power.
"""

from uav_env.airspace.geometry import length
from uav_env.basics.jit import Floats, leaf
from uav_env.observation.battery import BATTERY, CURVE_POINTS

# Under the energy efficiency, a slot on the way to a user is worth about this much energy less than
# a slot above the user.
_TIME_COST = 0.45
_UNSEEN = 1e-3  # A shorter move has no heading that the observation's rounding would leave intact.


@leaf
def _pace(battery: Floats, point: float) -> float:
    """The pace at a point of the power curve, which may lie between two samples."""
    slowest = battery[BATTERY.endurance_speed]
    return float(slowest + (1 - slowest) * point / (CURVE_POINTS - 1))


@leaf
def _excess(battery: Floats, point: int) -> float:
    """The energy of a slot at a sample of the power curve, beyond the least."""
    return float(1 / battery[BATTERY.curve_0 + point] - 1)


@leaf
def cruise_pace(battery: Floats, slots: int, slots_left: int, distance: float) -> float:
    """The highest pace that the charge allows for `distance`, if the other slots take the least.

    If that doesn't cover the distance in time, it is the pace that can be kept up to the end. Under
    the energy efficiency, it is never more than the pace that pays.
    """
    spare = battery[BATTERY.energy_left] * slots - slots_left
    before = last = 0.0
    for point in range(1, CURVE_POINTS):
        pace = _pace(battery, point)
        needed = _excess(battery, point) * min(distance / pace, slots_left)
        if needed > spare:
            last += max(spare - before, 0.0) / max(needed - before, 1e-9)
            break
        before = needed
        last = float(point)
    best = CURVE_POINTS - 1
    least = 1e30
    for point in range(CURVE_POINTS if battery[BATTERY.per_joule] else 0):
        cost = (_excess(battery, point) + _TIME_COST) / max(_pace(battery, point), 1e-9)
        if cost < least:
            best = point
            least = cost
    return _pace(battery, min(last, best))


@leaf
def paced_move(x: float, y: float, pace: float, battery: Floats) -> tuple[float, float]:
    """The action towards (x, y) at no more than `pace`.

    It is never slower than the maximum-endurance speed, so the UAV flies to and fro at its goal.
    """
    distance = length(x, y)
    slowest = float(battery[BATTERY.endurance_speed])
    if distance < _UNSEEN:
        return slowest, 0.0
    scale = max(min(distance, pace), slowest) / distance
    return x * scale, y * scale
