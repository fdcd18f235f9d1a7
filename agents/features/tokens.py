"""What the policy is given: one token for the UAV, and one for each user and each zone.

A name ending in `_x` or `_y` is a position relative to the UAV, and `go_x` and `go_y` are the
action that flies there. Values are shifted, scaled and clipped to lie near 0. Saved agents depend
on this order.
"""

from typing import Any, NamedTuple

from uav_env.basics.records import columns

OWN = columns(
    *("time_left", "end_x", "end_y", "go_x", "go_y", "end_distance"),
    *("spare", "spare_nearly_gone"),  # The spare range is what isn't needed to reach the end.
    *("altitude", "peak_rate"),
    *("load", "load_near_outage"),  # The load is the share of subcarriers that minimum rates need.
    "reward",  # A slot at the UAV's position gives this reward.
    *(f"reward_rise_{45 * n}" for n in range(8)),  # It is probed 0.6 steps away, by bearing.
)
USER = columns(
    *("present", "x", "y", "go_x", "go_y", "distance"),
    *("onward", "spare"),  # These are the user's distance to the end, and the range a visit leaves.
    *("rate", "is_strongest"),
    *("need", "need_slack"),  # The slack says how far the user is from needing one more subcarrier.
    *("to_centroid_x", "to_centroid_y"),  # These lead from the user to the users' centroid.
    *("reward_above", "reward_outward", "reward_onward"),  # A visit has these three stages.
    *("in_zone", "outward_blocked", "onward_blocked"),  # These say how deep each stage cuts a zone.
    *("plan_value", "is_near", "is_reachable", "is_best_plan"),  # See `agents.features.sets`.
)
ZONE = columns(
    *("present", "x", "y", "go_x", "go_y", "radius", "clearance"),
    *("nearness", "push_x", "push_y"),  # These are large within a step of the border.
)
OWN_DYNAMICS = columns("load", "load_slope_x", "load_slope_y")
USER_DYNAMICS = columns("vx", "vy", "fading", "next_x", "next_y", "go_x", "go_y", "load_above")
# Blockage makes rates jump, so the reward and each link's excess gain are probed a step away.
OWN_LOS = columns("rise_east", "rise_north", "rise_west", "rise_south")
USER_LOS = columns("gain", "gain_east", "gain_north", "gain_west", "gain_south")
USER_LINKS = columns("gain")  # A hidden channel shows each link at the UAV's position alone.
# In a fleet, every reward in the tokens is the team's, with the other UAVs where they are now.
OWN_FLEET = columns(
    *("x", "y", "go_x", "go_y", "nearness"),  # These describe the nearest neighbour.
    *("centroid_x", "centroid_y"),  # These lead to the neighbours' centroid.
    *("users", "own_rate"),  # These are its share of the users, and its best user's rate.
)
USER_FLEET = columns(
    *("is_own", "served_rate"),
    *("neighbour_distance", "lead"),  # The lead is how much nearer this UAV is than any neighbour.
    "reward_settled",  # It assumes this UAV above the user, and each neighbour above another.
)
OWN_PROGRESS = columns(
    *("mean", "spread"),  # These summarise the users' totals.
    "tour_spare",  # The shortest tour of the underserved users leaves this range.
    *("next_x", "next_y", "next_distance"),  # These lead to that tour's first stop.
)
USER_PROGRESS = columns(
    *("weight", "shortfall", "is_served"),  # The shortfall is from the user's expected final total.
    *("tour_regret", "is_next"),  # The regret is the extra length of a tour that begins here.
)
# A pace is a speed over the top speed. `planners.greedy.pacing` has the rules that set them.
OWN_BATTERY = columns(
    *("steady_pace", "home_pace"),  # The charge allows these to the last slot, and to the end.
    "slowest_pace",  # This is the maximum-endurance speed.
    *("spare", "spare_nearly_gone"),  # The spare energy is what isn't needed to reach the end.
    *("must_leave", "home_x", "home_y"),  # These say when and how to fly to the end in time.
    *("per_joule", "efficiency"),
)
USER_BATTERY = columns("go_x", "go_y", "pace", "slots_there")  # These describe a paced visit.


class Extra(NamedTuple):
    """What an optional block of the observation adds to the tokens."""

    own: Any
    user: Any
    if_missing: str  # This says why an agent that reads the block can't fly without it.


# The blocks extend the tokens in this order. Saved agents depend on it, so a new one goes last.
EXTRAS = {
    "dynamics": Extra(
        OWN_DYNAMICS,
        USER_DYNAMICS,
        "it observes movement and fading, and this scenario's observation has none. Add "
        "[mobility] or [channel], or use an agent such as pretrained.",
    ),
    "line_of_sight": Extra(
        OWN_LOS,
        USER_LOS,
        "it observes which users are in sight, which only a city shows. Use buildings or a gain "
        "map, or an agent such as generalist.",
    ),
    "fleet": Extra(
        OWN_FLEET,
        USER_FLEET,
        "it observes its neighbours, which only a fleet shows. Add [fleet], or use an agent such "
        "as generalist.",
    ),
    "progress": Extra(
        OWN_PROGRESS,
        USER_PROGRESS,
        "it observes each user's progress, which the sum rate doesn't show, nor does "
        "energy-efficiency. Set another objective.kind, or use an agent such as generalist.",
    ),
    "battery": Extra(
        OWN_BATTERY,
        USER_BATTERY,
        "it observes the charge, which needs a vehicle.battery_wh or the objective "
        "energy-efficiency. Set one of them, or use an agent such as generalist.",
    ),
    "links": Extra(
        (),
        USER_LINKS,
        "it observes the links of a hidden city. Use buildings or a gain map with known = false "
        "under [channel], or an agent such as generalist.",
    ),
}
