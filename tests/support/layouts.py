"""Seeded layouts that are awkward, tiny or crowded, for the tests and the benchmarks."""

from contextlib import suppress

import numpy as np

import uav_env
from uav_env.basics.jit import Floats
from uav_env.channel.link import peak_throughput

KINDS = ("scattered", "overlapping", "tiny", "wall", "gap", "beside the start")
OBJECTIVES = ("max-min", "proportional-fair", "collect")


def _zones(kind: str, rng: np.random.Generator, start: Floats, end: Floats) -> list[Floats]:
    middle = (start + end) / 2
    across = np.array([np.cos(angle := rng.uniform(0, 2 * np.pi)), np.sin(angle)])
    radius = rng.uniform(30, 200)
    if kind == "scattered":
        return list(rng.uniform([-200, 0, 20], [900, 1000, 180], (rng.integers(1, 7), 3)))
    if kind == "overlapping":
        return [np.append(middle + rng.normal(0, 130, 2), rng.uniform(40, 160)) for _ in range(6)]
    if kind == "tiny":
        centres = start + rng.random((12, 1)) * (end - start) + rng.normal(0, 30, (12, 2))
        return [np.append(centre, 10 ** rng.uniform(-2, 1.3)) for centre in centres]
    if kind == "wall":
        spacing = radius * rng.uniform(1.0, 1.999)
        return [np.append(middle + i * spacing * across, radius) for i in range(-2, 3)]
    if kind == "gap":
        offset = radius + 10 ** rng.uniform(-1, 1)
        centres = (sign * (offset + i * radius) for sign in (-1, 1) for i in range(2))
        return [np.append(middle + distance * across, radius) for distance in centres]
    gap = rng.choice([0.0, 1e-3, 1.0])
    return [np.append(point + (radius + gap) * across, radius) for point in (start, end)]


def awkward_layout(seed: int) -> uav_env.Scenario:
    """One of each of KINDS in turn, with varied speed, slot length and users."""
    rng = np.random.default_rng(seed)
    start, end = np.zeros(2), rng.uniform([-200, 500], [600, 1000]) * (rng.random() > 0.1)
    kind = KINDS[seed % len(KINDS)]
    zones = [
        uav_env.Zone(center=zone[:2], radius_m=zone[2])
        for zone in _zones(kind, rng, start, end if end.any() else np.array([400.0, 400.0]))
        if np.linalg.norm([start, end] - zone[:2], axis=1).min() >= zone[2] - 1e-9
    ]
    slot_s = rng.choice([0.5, 1.0, 2.0])
    return uav_env.Scenario(
        name=f"{kind} {seed}",
        flight=uav_env.FlightSpec(
            end=end,
            max_speed_mps=rng.uniform(35, 60),
            duration_s=2 * rng.integers(14, 28),
            slot_s=slot_s,
        ),
        users=tuple(
            uav_env.User(position=rng.uniform(-100, 900, 2), min_rate=rng.choice([0, 1, 3, 3]))
            for _ in range(rng.integers(1, 6))
        ),
        zones=tuple(zones),
    )


def _polygon(rng: np.random.Generator, centre: Floats, size: float) -> dict[str, object]:
    """A star that may have a hole or a dense ring, a thin wall, or a thin U."""
    kind, turn = rng.integers(5), rng.uniform(0, 2 * np.pi)
    rotation = size * np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    thin = 10 ** rng.uniform(-0.5, 1.3) / size
    holes = []
    if kind == 0:
        ring = np.array([(-1, 0), (1, 0), (1, thin), (-1, thin)])
    elif kind == 1:
        inner = [(1 - thin, 1), (1 - thin, thin), (thin, thin), (thin, 1)]
        ring = np.array([(0, 0), (1, 0), (1, 1), *inner, (0, 1)]) - 0.5
    else:
        count = 400 if kind == 2 else rng.integers(5, 12)
        angles = (np.arange(count) + rng.uniform(0, 0.6, count)) * 2 * np.pi / count
        radii = 0.6 + 0.2 * np.sin(3 * angles) if kind == 2 else rng.uniform(0.3, 0.9, count)
        ring = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        holes = [0.4 * ring @ rotation + centre] if kind == 3 else []
    return {
        "polygon": ring @ rotation + centre,
        "holes": holes,
        "margin_m": rng.choice([0, 0, 1, 15]) * size / 300,
    }


def with_polygons(base: uav_env.Scenario, seed: int, size: float = 300) -> uav_env.Scenario:
    """`base` with polygons in place of its zones, and at times a fence."""
    rng = np.random.default_rng([seed, 1])
    ends = np.array([base.flight.start, base.flight.end])
    places = np.vstack([ends.mean(axis=0), base.user_table()[:2, :2]])
    zones = [_polygon(rng, place + rng.normal(0, size / 3, 2), size) for place in places]
    if seed % 3 == 0:
        radius = np.linalg.norm(ends[1] - ends[0]) / 2 + size * rng.uniform(0.1, 1)
        zones.append({"center": places[0], "radius_m": radius, "keep_in": True})
    scenario = base.replace(zones=[])
    for zone in zones:
        with suppress(uav_env.InputError):  # It holds the start or the end.
            scenario = scenario.replace(zones=[*scenario.zones, zone])
    return scenario


def polygon_layout(seed: int) -> uav_env.Scenario:
    return with_polygons(awkward_layout(seed), seed)


def tiny_layout(seed: int) -> uav_env.Scenario:
    """Two or three slots, few enough for brute force. Some are infeasible."""
    rng = np.random.default_rng(seed)
    start, slots = rng.uniform(-500, 500, 2), int(rng.integers(2, 4))
    end = start + rng.uniform(-70, 70, 2) * slots
    circles = np.column_stack([start + rng.normal(0, 80, (3, 2)), rng.uniform(3, 70, 3)])
    return uav_env.Scenario(
        flight=uav_env.FlightSpec(
            start=start, end=end, max_speed_mps=100, duration_s=slots, altitude_m=40
        ),
        radio=uav_env.Radio(subcarriers=4, power_dbm=rng.uniform(-3, 8)),
        users=tuple(
            uav_env.User(position=start + rng.normal(0, 130, 2), min_rate=rng.choice([0, 2, 4]))
            for _ in range(3)
        ),
        zones=tuple(
            uav_env.Zone(center=circle[:2], radius_m=circle[2])
            for circle in circles
            if np.linalg.norm([start, end] - circle[:2], axis=1).min() > circle[2]
        ),
    )


def far_apart_layout(seed: int) -> uav_env.Scenario:
    """Max-min for 4 to 6 users on weak links, in 100 to 300 slots. An odd seed is a round trip."""
    rng, (slots, slot_s) = (
        np.random.default_rng(seed),
        ((100, 0.5), (200, 0.5), (300, 0.3))[seed // 3 % 3],
    )
    return uav_env.Scenario(
        name=f"far-apart {seed}",
        flight={
            "start": (-800, 0),
            "end": (-800 if seed % 2 else 800, 0),
            "duration_s": slots * slot_s,
            "slot_s": slot_s,
        },
        radio={"subcarriers": 100, "power_dbm": 20, "noise_dbm": -110, "ref_gain_db": -73.2},
        objective={"kind": "max-min"},
        users=[{"position": at, "min_rate": 0} for at in rng.uniform(-900, 900, (4 + seed % 3, 2))],
    )


def with_objective(base: uav_env.Scenario, kind: str, seed: int) -> uav_env.Scenario:
    """Each user's data is from a third to all of what an equal share of the peak rate carries."""
    if kind != "collect":
        return base.replace(kind=kind)
    share = (
        peak_throughput(base.link) * base.flight.slots * base.bits_per_rate / 1e6 / len(base.users)
    )
    sizes = share * np.random.default_rng(seed).uniform(0.3, 1, len(base.users))
    users = [
        user.model_copy(update={"data_mbit": size})
        for user, size in zip(base.users, sizes, strict=True)
    ]
    return base.replace(users=users, kind=kind)


def snapped_city(seed: int, slots: int = 2) -> uav_env.Scenario:
    """Buildings on a coarse grid, so that they abut and their corners line up with the users.

    Some are concave, have courtyards, reach the flight, or leave a slit. Some cities are turned and
    far from the origin.
    """
    rng = np.random.default_rng(seed)
    angle, shift = rng.uniform(0, 7) * (seed % 2), 4e6 * (seed % 4 == 3)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])

    def placed(points: object) -> list:
        return (np.array(points, float) @ turn + shift).tolist()

    buildings = []
    for _ in range(rng.integers(4, 14)):
        (x, y), (w, h) = 10 * rng.integers(-6, 6, 2), 10 * rng.integers(1, 5, 2)
        w -= rng.choice([0, 0, 1e-3, 0.3])
        ring, holes = [(x, y), (x + w, y), (x + w, y + h), (x, y + h)], []
        if (kind := rng.integers(4)) == 0:
            ring[2:3] = (x + w, y + 5), (x + 5, y + 5), (x + 5, y + h)
        elif kind == 1:
            holes = [
                [(x + 3, y + 3), (x + w - 3, y + 3), (x + w - 3, y + h - 3), (x + 3, y + h - 3)]
            ]
        is_tower = y > -20 and rng.random() < 0.15  # Start and end lie south of these.
        height = 50 if is_tower else rng.choice([10, 20, 25, 40])
        buildings.append(
            {"polygon": placed(ring), "holes": list(map(placed, holes)), "height_m": height}
        )
    ends = placed([(-20, -30), (10 * rng.integers(-2, 3), -30)])
    places = placed(5 * rng.integers(-14, 15, (rng.integers(1, 4), 2)))
    return uav_env.Scenario(
        name=f"city-{seed}",
        flight={
            "start": ends[0],
            "end": ends[1],
            "altitude_m": 50,
            "max_speed_mps": 120 / slots,
            "duration_s": slots,
        },
        radio={"subcarriers": 6, "power_dbm": 5},
        users=[{"position": place, "min_rate": rng.choice([0, 0.3, 1])} for place in places],
        buildings=buildings,
        channel={"model": "buildings"},
    )


def crowd(slots: int, subcarriers: int, users: int, kind: str, seed: int = 0) -> uav_env.Scenario:
    """Users all over the paper's field. With an odd seed, the first of them has a minimum rate."""
    rng = np.random.default_rng([seed, slots, users])
    places = rng.uniform(0, 1000, (users, 2))
    needs = seed % 2 and subcarriers > 1 and users <= slots * (subcarriers - 1)
    scenario = uav_env.Scenario(
        flight={"duration_s": 60, "slot_s": 60 / slots},
        radio={"subcarriers": subcarriers},
        users=[
            {"position": place, "min_rate": 0.1 * (k < needs)} for k, place in enumerate(places)
        ],
    )
    data = with_objective(scenario.replace(power_dbm=0), kind, seed).users
    return scenario.replace(users=data, kind=kind)
