"""Features of a battery or the energy efficiency: how fast to fly to each user.

A pace is a speed over the top speed. `planners.greedy.pacing` has the rules that set them.
"""

from agents.features.tokens import FeatureBlock, SlotModels, clip
from planners.greedy.pacing import cruise_pace, paced_move
from uav_env.airspace.geometry import length
from uav_env.basics.jit import Floats, Floats32, leaf
from uav_env.basics.records import columns
from uav_env.observation.battery import BATTERY
from uav_env.observation.layout import UNITS_IN_RANGE
from uav_env.observation.rows import USER_ROW
from uav_env.observation.uav import HEADER

OWN = columns(
    *("steady_pace", "home_pace"),  # The charge allows these to the last slot, and to the end.
    "slowest_pace",  # This is the maximum-endurance speed.
    *("spare", "spare_nearly_gone"),  # The spare energy is what isn't needed to reach the end.
    *("must_leave", "home_x", "home_y"),  # These say when and how to fly to the end in time.
    *("per_joule", "efficiency"),
)
USER = columns("go_x", "go_y", "pace", "slots_there")  # These describe a paced visit.


@leaf
def _describe(
    models: SlotModels, batteries: Floats, seen: Floats, own: Floats32, users: Floats32
) -> None:
    """It also gives the models the pace that the UAV can keep up to the end."""
    for b in models.observed:
        header = models.headers[b]
        battery = batteries[b]
        step = header[HEADER.step]
        slots = round(UNITS_IN_RANGE / step)
        left = round(header[HEADER.time_left] * slots)
        end_x, end_y = header[HEADER.end_x] / step, header[HEADER.end_y] / step
        home = length(end_x, end_y)
        homeward = cruise_pace(battery, slots, left, home)
        models.paces[b] = cruise_pace(battery, slots, left, left)
        own[b, OWN.steady_pace] = 4 * models.paces[b] - 2.5
        own[b, OWN.home_pace] = 4 * homeward - 3
        own[b, OWN.slowest_pace] = 4 * battery[BATTERY.endurance_speed] - 1.5
        own[b, OWN.spare] = min(10 * battery[BATTERY.spare_energy], 3.0) - 1
        own[b, OWN.spare_nearly_gone] = clip(slots * battery[BATTERY.spare_energy] / 2, 1.0)
        own[b, OWN.must_leave] = clip((home - homeward * (left - 1)) / 3 + 1, 1.0)
        own[b, OWN.home_x] = clip(end_x / max(left, 1), 1.0)
        own[b, OWN.home_y] = clip(end_y / max(left, 1), 1.0)
        own[b, OWN.per_joule] = battery[BATTERY.per_joule]
        own[b, OWN.efficiency] = battery[BATTERY.delivered] / (battery[BATTERY.energy_used] + 0.1)
        for k in range(models.counts[b]):
            x, y = seen[b, k, USER_ROW.x] / step, seen[b, k, USER_ROW.y] / step
            way = length(x, y) + length(end_x - x, end_y - y)
            pace = cruise_pace(battery, slots, left, way)
            users[b, k, USER.go_x], users[b, k, USER.go_y] = paced_move(x, y, pace, battery)
            users[b, k, USER.pace] = 4 * pace - 2.5
            users[b, k, USER.slots_there] = clip(3 * (left - way / max(pace, 1e-3)) / slots, 2.0)


FEATURES = FeatureBlock(
    reads=("battery", "users"),
    own=OWN,
    user=USER,
    describe=_describe,
    needs="a vehicle.battery_wh, or the objective energy-efficiency",
)
