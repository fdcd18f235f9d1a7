"""A scenario's users, and the checks that they fit its movement and its gain map."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from uav_env.basics.errors import counted
from uav_env.basics.fields import MinRate, Name, Point, Positive, Table
from uav_env.channel.models import Channel
from uav_env.mobility.models import Mobility, area_corners
from uav_env.problem.flight_spec import FlightSpec

MAX_USERS = 5_000
_TRACK_START_M = 0.01  # Rounding may put a track's start this far from its user.


class User(Table):
    """A ground user.

    Attributes:
        position: (x, y) at take-off, in metres.
        min_rate: The rate that it needs in every slot, in bps/Hz. The default is 3.
        name: A label, by which a track finds its user. The default is "".
        velocity_mps: (vx, vy), where users move. By default its heading is random.
        data_mbit: The data that it has to send. The objective "collect" needs it, and the others
            refuse it. The default is None.

    Example:
        >>> from uav_env import User
        >>> User(position=(800, 800)).min_rate
        3.0
    """

    position: Point
    min_rate: MinRate = 3.0
    name: Name = ""
    velocity_mps: Point | None = None
    data_mbit: Positive | None = None


def check_gain_map(users: Sequence[User], channel: Channel, flight: FlightSpec) -> None:
    gains = channel.gain_map
    if gains is None:
        return
    if len(gains.gain_db) != len(users):
        raise ValueError(
            f"{channel.file} has maps for {counted(len(gains.gain_db), 'user')}, and the "
            f"scenario has {len(users)}. It needs one for each, in the same order"
        )
    if not abs(gains.altitude_m - flight.altitude_m) <= 1e-3:
        raise ValueError(
            f"{channel.file} is for an altitude of {gains.altitude_m:g} m, and "
            f"flight.altitude_m is {flight.altitude_m:g}"
        )


def check_movement(users: Sequence[User], mobility: Mobility, flight: FlightSpec) -> None:
    """Refuse tracks, velocities and an area that don't fit the users."""
    names = Counter(user.name for user in users)
    positions = {user.name: user.position for user in users}
    for track in mobility.tracks:
        whose = f"the track of {track.user!r}"
        if names[track.user] != 1:
            raise ValueError(f"mobility: {whose} needs one user of that name")
        if track.points[0][0] > 0 or track.points[-1][0] < flight.duration_s:
            raise ValueError(f"mobility: {whose} is too short for the flight")
        x, y = track.at(np.zeros(1))[0]
        apart_m = math.dist((x, y), positions[track.user])
        if apart_m > _TRACK_START_M:
            raise ValueError(
                f"mobility: at take-off {whose} is at [{x:g}, {y:g}], {apart_m:,.4g} m from that "
                "user's position. Make the two agree"
            )
    low, high = area_corners(mobility.area)
    for number, user in enumerate(users, 1):
        if user.velocity_mps and not mobility.has_velocities:
            raise ValueError(f"users[{number}]: velocity_mps needs a mobility.model that uses it")
        if mobility.area and not ((low <= user.position) & (user.position <= high)).all():
            raise ValueError(f"users[{number}] is outside mobility.area")
