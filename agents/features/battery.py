"""Further token entries for a battery or the energy efficiency: how fast to fly to each user."""

from agents.features.slot_model import clip
from agents.features.tokens import OWN_BATTERY, USER_BATTERY
from planners.greedy.pacing import cruise_pace, paced_move
from uav_env.airspace.geometry import length
from uav_env.basics.jit import Floats, Floats32, leaf
from uav_env.observation.battery import BATTERY
from uav_env.observation.layout import UNITS_IN_RANGE
from uav_env.observation.rows import USER_ROW
from uav_env.observation.uav import HEADER


@leaf
def describe_battery(
    row: Floats, battery: Floats, user_rows: Floats, own: Floats32, users: Floats32
) -> float:
    """Write the entries, and return the pace that the UAV can keep up to the end."""
    step = row[HEADER.step]
    slots = round(UNITS_IN_RANGE / step)
    left = round(row[HEADER.time_left] * slots)
    end_x, end_y = row[HEADER.end_x] / step, row[HEADER.end_y] / step
    home = length(end_x, end_y)
    steady, homeward = (
        cruise_pace(battery, slots, left, left),
        cruise_pace(battery, slots, left, home),
    )
    own[OWN_BATTERY.steady_pace], own[OWN_BATTERY.home_pace] = 4 * steady - 2.5, 4 * homeward - 3
    own[OWN_BATTERY.slowest_pace] = 4 * battery[BATTERY.endurance_speed] - 1.5
    own[OWN_BATTERY.spare] = min(10 * battery[BATTERY.spare_energy], 3.0) - 1
    own[OWN_BATTERY.spare_nearly_gone] = clip(slots * battery[BATTERY.spare_energy] / 2, 1.0)
    own[OWN_BATTERY.must_leave] = clip((home - homeward * (left - 1)) / 3 + 1, 1.0)
    own[OWN_BATTERY.home_x] = clip(end_x / max(left, 1), 1.0)
    own[OWN_BATTERY.home_y] = clip(end_y / max(left, 1), 1.0)
    own[OWN_BATTERY.per_joule] = battery[BATTERY.per_joule]
    own[OWN_BATTERY.efficiency] = battery[BATTERY.delivered] / (battery[BATTERY.energy_used] + 0.1)
    for k in range(len(user_rows)):
        x, y = user_rows[k, USER_ROW.x] / step, user_rows[k, USER_ROW.y] / step
        way = length(x, y) + length(end_x - x, end_y - y)
        pace = cruise_pace(battery, slots, left, way)
        token = users[k]
        token[USER_BATTERY.go_x], token[USER_BATTERY.go_y] = paced_move(x, y, pace, battery)
        token[USER_BATTERY.pace] = 4 * pace - 2.5
        token[USER_BATTERY.slots_there] = clip(3 * (left - way / max(pace, 1e-3)) / slots, 2.0)
    return steady
