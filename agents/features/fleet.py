"""Features of a UAV in a fleet, which counts as the first of its UAVs.

Every reward in the tokens is the team's, with the other UAVs where they are now.
"""

import numpy as np

from agents.features.tokens import FeatureBlock, SlotModels, clip, model_of, nearest_user
from planners.greedy.visit_values import SlotModel, reward_at
from uav_env.airspace.geometry import X, Y, length
from uav_env.basics.jit import Floats, Floats32, leaf
from uav_env.basics.records import columns
from uav_env.channel.sinr import Association, new_association
from uav_env.observation.fleet import ASSOCIATION_ROW, FLEET, NEIGHBOUR_ROW
from uav_env.observation.uav import HEADER
from uav_env.service.slot import place_uav

OWN = columns(
    *("x", "y", "go_x", "go_y", "nearness"),  # These describe the nearest neighbour.
    *("centroid_x", "centroid_y"),  # These lead to the neighbours' centroid.
    *("users", "own_rate"),  # These are its share of the users, and its best user's rate.
)
USER = columns(
    *("is_own", "served_rate"),
    *("neighbour_distance", "lead"),  # The lead is how much nearer this UAV is than any neighbour.
    "reward_settled",  # It assumes this UAV above the user, and each neighbour above another.
)
_FAR = 3.0


def _with_fleet(models: SlotModels, fleet: Floats, shares: Floats, others: Floats) -> SlotModels:
    batch, neighbours, _ = others.shape
    rows = shares.shape[1]
    return models._replace(
        reuses=fleet[:, FLEET.reuses] > 0,
        neighbour_snrs=np.zeros((batch, neighbours, rows)),
        slot=models.slot._replace(association=new_association(1 + neighbours, rows)),
    )


@leaf
def _describe(
    models: SlotModels, fleet: Floats, shares: Floats, others: Floats, own: Floats32, out: Floats32
) -> None:
    association: Association = models.slot.association  # type: ignore[assignment]
    for b in models.observed:
        model = model_of(b, models)
        for k in range(len(model.users)):
            is_own = shares[b, k, ASSOCIATION_ROW.is_own]
            rate = shares[b, k, ASSOCIATION_ROW.served_rate]
            out[b, k, USER.is_own] = 2 * is_own - 1
            out[b, k, USER.served_rate] = 4 * rate - 2
            own[b, OWN.users] += 2 * is_own / len(model.users)
            own[b, OWN.own_rate] = max(own[b, OWN.own_rate], 2 * is_own * rate)
            _describe_visit(k, others[b], model, out[b, k])
        for v, other in enumerate(others[b]):
            x, y = other[NEIGHBOUR_ROW.x], other[NEIGHBOUR_ROW.y]
            place_uav(v + 1, x, y, model.users, model.link, model.slot)
            for k in range(len(model.users)):
                models.neighbour_snrs[b, v, k] = association.snrs[v + 1, k]
            apart = max(length(x, y), 1e-9)
            shrink = _FAR / max(apart, _FAR)
            own[b, OWN.centroid_x] += x * shrink / others.shape[1]
            own[b, OWN.centroid_y] += y * shrink / others.shape[1]
            if v == 0:
                own[b, OWN.x], own[b, OWN.y] = x * shrink, y * shrink
                own[b, OWN.go_x], own[b, OWN.go_y] = x / apart, y / apart
                clearance = max(apart - fleet[b, FLEET.separation], 0.0)
                own[b, OWN.nearness] = 2 / (1 + clearance / models.headers[b, HEADER.step])


@leaf
def _describe_visit(k: int, others: Floats, model: SlotModel, token: Floats32) -> None:
    users = model.users
    x, y = users[k, X], users[k, Y]
    nearest = _FAR
    for v, other in enumerate(others):
        nearest = min(nearest, length(other[NEIGHBOUR_ROW.x] - x, other[NEIGHBOUR_ROW.y] - y))
        goal_x, goal_y = nearest_user(other[NEIGHBOUR_ROW.x], other[NEIGHBOUR_ROW.y], users, k)
        place_uav(v + 1, goal_x, goal_y, users, model.link, model.slot)
    token[USER.neighbour_distance] = 2 * nearest - 1.5
    token[USER.lead] = clip(3 * (nearest - length(x, y)), _FAR)
    token[USER.reward_settled] = 8 * reward_at(x, y, model)[0] - 4


FEATURES = FeatureBlock(
    reads=("fleet", "association", "neighbours"),
    own=OWN,
    user=USER,
    describe=_describe,
    needs="a [fleet]",
    prepare=_with_fleet,
)
