"""Further token entries for a UAV in a fleet. `cells` is None for an agent that flies alone."""

import numpy as np

from agents.tokens import OWN_FLEET, USER_FLEET
from uav_env.airspace.geometry import X, Y, length
from uav_env.basics.jit import Floats, Floats32, leaf
from uav_env.channel.interference import Cells, hear, serve_all
from uav_env.channel.link import Link
from uav_env.objectives.utility import slot_score
from uav_env.observation.neighbours import FLEET, NEIGHBOUR_ROW, SHARE_ROW

_FAR = 3.0


@leaf
def bands_in(cells: Cells | None) -> int:
    if cells is None:
        return 1
    return len(cells.snrs) if cells.reuses else 1


@leaf
def team_earns(x: float, y: float, users: Floats, link: Link, cells: Cells) -> float:
    hear(0, x, y, users, link, cells)
    earned, demand = serve_all(users, link.subcarriers, cells)
    return slot_score(earned, demand > link.subcarriers)


@leaf
def _nearest_user(x: float, y: float, users: Floats, but: int) -> int:
    nearest, least = but, np.inf
    for k in range(len(users)):
        if k != but and length(users[k, X] - x, users[k, Y] - y) < least:
            nearest, least = k, length(users[k, X] - x, users[k, Y] - y)
    return nearest


@leaf
def describe_fleet(
    cells: Cells | None,
    observed: Floats,
    step: float,
    users: Floats,
    link: Link,
    most: float,
    own: Floats32,
    out: Floats32,
) -> None:
    """`observed` is the fleet's part of the observation. It leaves the neighbours in `cells`."""
    if cells is None:
        return
    others, width = len(cells.snrs) - 1, len(NEIGHBOUR_ROW)
    first = len(observed) - others * width
    for k in range(len(users)):
        x, y, token, rival = users[k, X], users[k, Y], out[k], _FAR
        for v in range(others):
            row = observed[first + v * width :]
            rival = min(rival, length(row[NEIGHBOUR_ROW.x] - x, row[NEIGHBOUR_ROW.y] - y))
            goal = _nearest_user(row[NEIGHBOUR_ROW.x], row[NEIGHBOUR_ROW.y], users, k)
            hear(v + 1, users[goal, X], users[goal, Y], users, link, cells)
        share = observed[len(FLEET) + k * len(SHARE_ROW) :]
        is_own, rate = share[SHARE_ROW.is_own], share[SHARE_ROW.served_rate]
        token[USER_FLEET.is_own], token[USER_FLEET.served_rate] = 2 * is_own - 1, 4 * rate - 2
        token[USER_FLEET.rival_distance] = 2 * rival - 1.5
        token[USER_FLEET.lead] = max(-_FAR, min(_FAR, 3 * (rival - length(x, y))))
        token[USER_FLEET.earned_settled] = 8 * team_earns(x, y, users, link, cells) / most - 4
        own[OWN_FLEET.users] += 2 * is_own / len(users)
        own[OWN_FLEET.own_rate] = max(own[OWN_FLEET.own_rate], 2 * is_own * rate)
    for v in range(others):
        row = observed[first + v * width :]
        hear(v + 1, row[NEIGHBOUR_ROW.x], row[NEIGHBOUR_ROW.y], users, link, cells)
        apart = max(length(row[NEIGHBOUR_ROW.x], row[NEIGHBOUR_ROW.y]), 1e-9)
        x, y = (row[NEIGHBOUR_ROW.x], row[NEIGHBOUR_ROW.y])
        shrink = _FAR / max(apart, _FAR)
        own[OWN_FLEET.crowd_x] += x * shrink / others
        own[OWN_FLEET.crowd_y] += y * shrink / others
        if v == 0:
            own[OWN_FLEET.x], own[OWN_FLEET.y] = x * shrink, y * shrink
            own[OWN_FLEET.go_x], own[OWN_FLEET.go_y] = x / apart, y / apart
            own[OWN_FLEET.nearness] = 2 / (1 + max(apart - observed[FLEET.separation], 0.0) / step)
