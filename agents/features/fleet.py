"""Further token entries for a UAV in a fleet, which counts as the first of its UAVs."""

from collections.abc import Collection

import numpy as np

from agents.features.tokens import OWN_FLEET, USER_FLEET
from planners.greedy.visit_values import SlotModel, reward_at
from uav_env.airspace.geometry import X, Y, length
from uav_env.basics.jit import Floats, Floats32, leaf
from uav_env.channel.sinr import Association, new_association
from uav_env.observation.fleet import ASSOCIATION_ROW, FLEET, NEIGHBOUR_ROW
from uav_env.observation.layout import ObservationLayout, Offsets, rows_of
from uav_env.observation.uav import HEADER
from uav_env.service.slot import place_uav

_FAR = 3.0


def association_for(layout: ObservationLayout, blocks: Collection[str]) -> Association | None:
    """Room for the user association, or None for a policy that doesn't read the fleet's blocks."""
    return new_association(layout.uavs, layout.user_rows) if "fleet" in blocks else None


@leaf
def reuses_spectrum(observed: Floats, at: Offsets) -> bool:
    return at.fleet >= 0 and observed[at.fleet + FLEET.reuses] > 0


@leaf
def _nearest_user(x: float, y: float, users: Floats, but: int) -> int:
    nearest, least = but, np.inf
    for k in range(len(users)):
        if k != but and length(users[k, X] - x, users[k, Y] - y) < least:
            nearest, least = k, length(users[k, X] - x, users[k, Y] - y)
    return nearest


@leaf
def describe_fleet(
    association: Association | None,
    observed: Floats,
    at: Offsets,
    model: SlotModel,
    own: Floats32,
    out: Floats32,
) -> None:
    """Write the fleet's entries, and leave the neighbours in `model` for the other entries."""
    if association is None:
        return
    others, users, step = len(association.snrs) - 1, model.users, observed[HEADER.step]
    neighbours = rows_of(observed, at.neighbours, others, len(NEIGHBOUR_ROW))
    for k in range(len(users)):
        x, y, token, nearest = users[k, X], users[k, Y], out[k], _FAR
        for v in range(others):
            row = neighbours[v]
            nearest = min(nearest, length(row[NEIGHBOUR_ROW.x] - x, row[NEIGHBOUR_ROW.y] - y))
            goal = _nearest_user(row[NEIGHBOUR_ROW.x], row[NEIGHBOUR_ROW.y], users, k)
            place_uav(v + 1, users[goal, X], users[goal, Y], users, model.link, model.slot)
        share = observed[at.association + k * len(ASSOCIATION_ROW) :]
        is_own, rate = share[ASSOCIATION_ROW.is_own], share[ASSOCIATION_ROW.served_rate]
        token[USER_FLEET.is_own], token[USER_FLEET.served_rate] = 2 * is_own - 1, 4 * rate - 2
        token[USER_FLEET.neighbour_distance] = 2 * nearest - 1.5
        token[USER_FLEET.lead] = max(-_FAR, min(_FAR, 3 * (nearest - length(x, y))))
        token[USER_FLEET.reward_settled] = 8 * reward_at(x, y, model)[0] - 4
        own[OWN_FLEET.users] += 2 * is_own / len(users)
        own[OWN_FLEET.own_rate] = max(own[OWN_FLEET.own_rate], 2 * is_own * rate)
    for v in range(others):
        x, y = neighbours[v, NEIGHBOUR_ROW.x], neighbours[v, NEIGHBOUR_ROW.y]
        place_uav(v + 1, x, y, users, model.link, model.slot)
        apart = max(length(x, y), 1e-9)
        shrink = _FAR / max(apart, _FAR)
        own[OWN_FLEET.centroid_x] += x * shrink / others
        own[OWN_FLEET.centroid_y] += y * shrink / others
        if v == 0:
            own[OWN_FLEET.x], own[OWN_FLEET.y] = x * shrink, y * shrink
            own[OWN_FLEET.go_x], own[OWN_FLEET.go_y] = x / apart, y / apart
            clearance = max(apart - observed[at.fleet + FLEET.separation], 0.0)
            own[OWN_FLEET.nearness] = 2 / (1 + clearance / step)
