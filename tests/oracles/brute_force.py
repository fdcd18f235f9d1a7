"""The best flights and allocations, found by trying every candidate."""

import itertools

import numpy as np

import uav_env
from uav_env.airspace.geometry import TOLERANCE_M, is_free, leg_clearance, leg_clearances
from uav_env.basics.jit import Floats
from uav_env.problem.timeline import slots_of, timeline
from uav_env.service.slot import allocate_along


def best_sum_rate(scenario):
    """The best score over a grid of waypoints, or 0."""
    spec, zones = scenario.flight, scenario.airspace.exact
    axis = np.linspace(-100, 100, 81 if spec.slots == 2 else 25)
    disc = np.array([p for p in itertools.product(axis, axis) if np.hypot(*p) <= 100])
    options = []
    for slot, anchor in enumerate((spec.start, spec.end)[: spec.slots - 1], 1):
        rates, counts, outage, *_ = allocate_along(
            anchor + disc, slots_of(timeline(scenario), slot, slot + 1), scenario.link
        )
        free = np.array([is_free(*anchor, *p, zones) for p in anchor + disc]) & (
            ~outage | scenario.forgives_outages
        )
        options.append(((anchor + disc)[free], ((rates * counts).sum(1) * ~outage)[free]))
    (first, a), (last, b) = (
        options if spec.slots == 3 else (options[0], (np.array([spec.end]), np.zeros(1)))
    )
    i, j = np.nonzero(np.linalg.norm(first[:, None] - last, axis=2) <= 100)
    for pair in np.argsort(-a[i] - b[j]):
        if is_free(*first[i[pair]], *last[j[pair]], zones):
            path = [spec.start, first[i[pair]], last[j[pair]], spec.end]
            return uav_env.score(scenario, path[: spec.slots + 1]).score
    return 0.0


def best_fair_score(scenario):
    """The best score of a two-slot flight, over a grid of waypoints and every allocation."""
    spec, zones, axis = scenario.flight, scenario.airspace.exact, np.linspace(-100, 100, 41)
    points = spec.start + np.array(list(itertools.product(axis, axis)))
    near = np.linalg.norm(points[:, None] - [spec.start, spec.end], axis=2).max(axis=1) <= 100
    points = [
        p for p in points[near] if is_free(*spec.start, *p, zones) and is_free(*p, *spec.end, zones)
    ]
    splits = np.array([each for each in itertools.product(range(5), repeat=3) if sum(each) == 4])

    def options(slot, point):
        users = slots_of(timeline(scenario), slot)[0]
        squared = ((users[:, :2] - point) ** 2).sum(axis=1) + spec.altitude_m**2
        gains = users[:, 3] if scenario.needs_dynamics_block else 1
        rates = splits * np.log2(1 + gains * scenario.radio.gain_m2 / squared)
        served = (rates >= users[:, 2]).all(axis=1)
        return rates * served[:, None] if scenario.forgives_outages else rates[served]

    first = np.vstack([np.empty((0, 3)), *(options(1, point) for point in points)])
    totals, utility = (first[:, None] + options(2, spec.end)).reshape(-1, 3), scenario.utility
    values = {
        "max-min": totals.min(axis=1),
        "proportional-fair": totals.prod(axis=1) ** (1 / 3),
        "collect": np.minimum(totals, utility.data).sum(axis=1),
    }
    return utility.scale * values[scenario.objective.kind].max(initial=-np.inf)


def earned_at(scenario, points):
    rates, counts, outage, *_ = allocate_along(points, scenario.user_table()[None], scenario.link)
    return np.where(outage, -np.inf, (rates * counts).sum(axis=1))


def best_in_city(scenario, pitch=0.5):
    """The best of a lattice of flights in two slots."""
    spec = scenario.flight
    axis = np.arange(-spec.step_m, spec.step_m, pitch)
    points = np.dstack(np.meshgrid(axis, axis)).reshape(-1, 2) + spec.start
    points = points[
        np.linalg.norm(points[:, None] - [spec.start, spec.end], axis=2).max(1) <= spec.step_m
    ]
    for point in points[np.argsort(-earned_at(scenario, points))]:
        legs = (spec.start, point), (point, spec.end)
        if all(leg_clearance(*a, *b, scenario.airspace.exact) >= 0 for a, b in legs):
            return uav_env.score(scenario, [spec.start, point, spec.end]).score


def best_on_points(scenario: uav_env.Scenario, points: Floats) -> uav_env.Flight | None:
    """The best flight that the scorer accepts and whose waypoints are among `points`."""
    spec = scenario.flight
    points = np.vstack([spec.start, spec.end, points])
    apart = np.linalg.norm(points[:, None] - points, axis=2)
    pairs = np.argwhere(np.triu(apart <= spec.step_m + TOLERANCE_M))
    legal = leg_clearances(points[pairs.ravel()], scenario.airspace.exact)[::2] >= -TOLERANCE_M
    costs = np.full(apart.shape, -np.inf)
    costs[*pairs[legal].T] = costs[*pairs[legal].T[::-1]] = 0.0
    rates, counts, outage, *_ = allocate_along(points, timeline(scenario), scenario.link)
    gains = np.where(outage, -np.inf, (rates * counts).sum(axis=1))
    values, choices = np.where(np.arange(len(points)) == 0, 0.0, -np.inf), []
    for _ in range(spec.slots):
        choices.append((values + costs).argmax(axis=1))
        values = (values + costs).max(axis=1) + gains
    if values[1] == -np.inf:
        return None
    way = [1]
    for choice in reversed(choices):
        way.append(choice[way[-1]])
    return uav_env.score(scenario, points[way[::-1]])


def all_splits(users, subcarriers):
    """(splits, users): every way to share out all the subcarriers."""
    bars = itertools.combinations(range(subcarriers + users - 1), users - 1)
    return np.diff([[-1, *each, subcarriers + users - 1] for each in bars]) - 1


def best_split(snr, needs, subcarriers, weights=1.0):
    """The highest weighted sum of rates. The water level of every split is found by bisection."""
    counts = all_splits(len(snr), subcarriers)
    counts = counts[((counts > 0) | (needs == 0)).all(axis=1)]
    floors = (2.0 ** (needs / counts.clip(1)) - 1) / snr
    fits = (counts * floors).sum(axis=1) <= subcarriers
    counts, floors = counts[fits], floors[fits]
    level, step = np.zeros((len(counts), 1)), ((subcarriers + 1 / snr) / weights).max()
    for _ in range(70):
        powers = np.maximum(floors, weights * (level + step) - 1 / snr)
        spent = (counts * powers).sum(axis=1, keepdims=True)
        level, step = level + step * (spent <= subcarriers), step / 2
    powers = np.maximum(floors, weights * level - 1 / snr)
    return (weights * counts * np.log2(1 + snr * powers)).sum(axis=1).max(initial=-np.inf)
