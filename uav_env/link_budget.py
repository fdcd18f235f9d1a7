"""The channel at any points, for methods that need the links and not only a flight's score."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats, Ints, kernel
from uav_env.basics.records import row_for
from uav_env.channel.link import Link
from uav_env.channel.sinr import Association, measure_links, new_association
from uav_env.inputs.loading import Source, load_scenario
from uav_env.problem.timeline import timeline


class Links(NamedTuple):
    """The links from P points to K users. A fleet's have a first axis of UAVs, but for `time_s`.

    Attributes:
        snr: (K, P), on one subcarrier at `power_dbm`, as a ratio and without interference.
        distance_m: (K, P), the slant distance.
        position_m: (3, P), the UAV's x, y and altitude.
        time_s: (P,), the moment of the users' positions and fading, which is the end of a slot.

    Example:
        >>> import uav_env
        >>> uav_env.links("paper-single", [(800, 800)]).distance_m.tolist()
        [[100.0]]
    """

    snr: Floats
    distance_m: Floats
    position_m: Floats
    time_s: Floats


def links(scenario: Source, positions: ArrayLike, slots: ArrayLike | None = None) -> Links:
    """Work out the links on the scenario's channel, as the scorer does.

    Args:
        scenario: A preset's name, a file or a `Scenario`.
        positions: (P, 2) in metres, or a fleet's (U, P, 2).
        slots: The slot of all points or of each, from 0 at take-off to N. By default, N + 1 points
            are a trajectory and N are its slots 1 to N. Any other number are all at take-off.

    Returns:
        The `Links`, with a column for each point.

    Raises:
        InputError: If the positions or the slots have another shape, or can't be.

    Example:
        >>> import uav_env
        >>> uav_env.links("paper-single", [(800, 800), (800, 900)]).snr.round(6).tolist()
        [[100.0, 50.0]]
    """
    scenario = load_scenario(scenario)
    spec = scenario.flight
    try:
        points = np.array(positions, float, order="C", ndmin=3)
        count = points.shape[1]
        if slots is None:
            is_flight = count in (spec.slots, spec.slots + 1)
            slots = np.arange(spec.slots + 1)[-count:] if is_flight else 0
        at = np.broadcast_to(slots, count).astype(np.int64, casting="same_kind")
        is_usable = points.shape == (len(scenario.ends), count, 2) and np.isfinite(points).all()
    except (TypeError, ValueError):
        is_usable = False
    if not is_usable or not ((at >= 0) & (at <= spec.slots)).all():
        raise InputError(
            f"Positions must be finite, of shape {(*scenario.uav_axis, 'P', 2)}, and slots one or "
            f"P whole numbers from 0 to {spec.slots}."
        )
    users = timeline(scenario)
    snr = np.empty((len(points), len(scenario.users), count))
    _measure(points, at, users, scenario.link, new_association(*snr.shape[:2]), snr)
    places = np.pad(points, [(0, 0), (0, 0), (0, 1)], constant_values=spec.altitude_m)
    offsets = points[:, :, None] - users[np.minimum(at, len(users) - 1), :, :2]
    distance_m = np.hypot(np.linalg.norm(offsets, axis=3), spec.altitude_m)
    by_uav = snr, distance_m.swapaxes(1, 2), places.swapaxes(1, 2)
    snr, distance_m, places = by_uav if scenario.fleet else (each[0] for each in by_uav)
    return Links(snr, distance_m, places, spec.slot_s * at.astype(float))


@kernel
def _measure(
    points: Floats, slots: Ints, users: Floats, link: Link, found: Association, snr: Floats
) -> None:
    for p in range(len(slots)):
        for u in range(len(points)):
            place = points[u, p, 0], points[u, p, 1]
            measure_links(u, place, row_for(users, slots[p]), link, found.band_rates, found)
            for k in range(snr.shape[1]):
                snr[u, k, p] = found.snrs[u, k]
