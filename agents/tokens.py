"""What the policy is given: one token for the UAV, and one for each user and each zone.

A name ending in `_x` or `_y` is a position relative to the UAV, and `go_x` and `go_y` are the
action that flies there. Values are shifted, scaled and clipped to lie near 0. Saved agents depend
on this order.
"""

from uav_env.basics.records import columns

OWN = columns(
    "time_left",
    *("end_x", "end_y", "go_x", "go_y", "end_distance"),
    *("spare", "spare_nearly_gone"),  # Range that isn't needed to get home.
    *("altitude", "peak_rate"),
    *("load", "load_near_outage"),  # The subcarriers that minimum rates need.
    "earned",  # What a slot earns here.
    *(f"gain_{45 * n}" for n in range(8)),  # How much more it earns 0.6 steps away, by bearing.
)
USER = columns(
    "present",
    *("x", "y", "go_x", "go_y", "distance"),
    *("onward", "spare"),  # The way from the user to the end, and the range left after a visit.
    *("rate", "is_strongest"),
    *("need", "need_slack"),  # Its subcarriers, and how far it is from needing one more.
    *("to_crowd_x", "to_crowd_y"),  # From the user to the users' centroid.
    *("earned_above", "earned_outward", "earned_onward"),  # A slot there, on the way, and after.
    *("in_zone", "outward_blocked", "onward_blocked"),  # How deep a zone is cut.
    "plan_value",  # The estimated return of: fly straight there, hover, fly straight home.
    *("is_near", "is_reachable"),
    "is_best_plan",  # Whether its plan value is the highest, or near it.
)
ZONE = columns(
    "present",
    *("x", "y", "go_x", "go_y"),
    *("radius", "clearance"),
    *("nearness", "push_x", "push_y"),  # High within a step of the border, and its direction.
)
# In a changing world these follow.
OWN_CHANGE = columns("load", "load_slope_x", "load_slope_y")
USER_CHANGE = columns("vx", "vy", "fading", "next_x", "next_y", "go_x", "go_y", "load_above")
# In a city these follow: how much more a slot earns a step away, and each user's clearness.
OWN_CLEAR = columns("gain_east", "gain_north", "gain_west", "gain_south")
USER_CLEAR = columns("clear", "clear_east", "clear_north", "clear_west", "clear_south")
# In a fleet these follow. All that a slot earns is then the team's, with the others where they are.
OWN_FLEET = columns(
    *("x", "y", "go_x", "go_y"),  # Of the nearest neighbour.
    *("nearness", "crowd_x", "crowd_y"),  # The last two lead to the neighbours' centroid.
    *("users", "own_rate"),  # The share of the users that it serves, and its best user's rate.
)
USER_FLEET = columns(
    *("is_own", "served_rate"),
    *("rival_distance", "lead"),  # To the neighbour nearest this user, and how much nearer we are.
    "earned_settled",  # A slot above this user, with each neighbour above its own nearest one.
)
# Under an objective other than the sum rate, these come last.
OWN_PROGRESS = columns(
    *("mean", "spread"),  # Of the users' totals.
    "tour_spare",  # The range left after the shortest tour of the users who still lack much.
    *("next_x", "next_y", "next_distance"),  # That tour's first stop.
)
USER_PROGRESS = columns(
    *("weight", "lacks", "is_served"),  # Against what each user may expect in the end.
    *("tour_regret", "is_next"),  # How much longer the tour is if it begins with this user.
)
# For each block of the observation, what it adds to the UAV's token and to a user's, in this order.
EXTRAS = {
    "dynamics": (OWN_CHANGE, USER_CHANGE),
    "line_of_sight": (OWN_CLEAR, USER_CLEAR),
    "fleet": (OWN_FLEET, USER_FLEET),
    "progress": (OWN_PROGRESS, USER_PROGRESS),
}
