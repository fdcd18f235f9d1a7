"""Water-filling by its definition, with CVXPY and brute force, and none of the scorer's code."""

import itertools

import cvxpy as cp
import numpy as np

from tests.oracles.brute_force import all_splits, best_split


def links_at(scenario, places, users, fading=1.0):
    """Each user's SINR (K,) at fixed power in free space, and its band, for UAVs at `places`."""
    squared = ((places[:, None] - users) ** 2).sum(axis=2) + scenario.flight.altitude_m**2
    snr = fading * scenario.radio.gain_m2 / squared
    serving, best = snr.argmax(axis=0), snr.max(axis=0)
    if not scenario.fleet or scenario.fleet.spectrum == "pooled":
        return best, 0 * serving
    return best / (1 + snr[np.unique(serving)].sum(axis=0) - best), serving


def best_slot(scenario, sinr, bands, weights):
    """The highest weighted sum of rates, or minus infinity in an outage."""
    needs, width = scenario.user_table()[:, 2], scenario.radio.subcarriers
    members = (bands == band for band in np.unique(bands))
    return sum(best_split(sinr[own], needs[own], width, weights[own]) for own in members)


def best_with_power(scenario, paths, counts=None):
    """The best score of `paths` (U, N + 1, 2), over every allocation or for `counts` (N, K)."""
    users, width = scenario.user_table(), scenario.radio.subcarriers
    slots = [links_at(scenario, places, users[:, :2]) for places in paths.swapaxes(0, 1)[1:]]
    sinr, bands = map(np.array, zip(*slots, strict=True))
    held = cp.Parameter(sinr.shape, nonneg=True)
    power = cp.Variable(sinr.shape, nonneg=True)
    rates = -cp.rel_entr(held, held + cp.multiply(sinr, power)) / np.log(2)
    totals, utility = cp.sum(rates, axis=0), scenario.utility
    rules = [rates >= np.broadcast_to(users[:, 2], sinr.shape)]
    rules += [cp.sum(cp.multiply(bands == b, power), axis=1) <= width for b in np.unique(bands)]
    values = {
        "sum-rate": lambda: cp.sum(totals),
        "max-min": lambda: cp.min(totals),
        "proportional-fair": lambda: cp.geo_mean(totals),
        "collect": lambda: cp.sum(cp.minimum(totals, utility.data)),
    }
    problem = cp.Problem(cp.Maximize(values[scenario.objective.kind]()), rules)
    options = [counts]
    if counts is None:
        options = itertools.product(*(_slot_splits(each, users[:, 2], width) for each in bands))
    best = -np.inf
    for option in options:
        held.value = np.array(option) + 1e-9
        best = max(best, problem.solve(cp.CLARABEL))
    return utility.scale * best


def _slot_splits(bands, needs, width):
    members = [np.flatnonzero(bands == band) for band in np.unique(bands)]
    for parts in itertools.product(*(all_splits(len(own), width) for own in members)):
        counts = np.zeros(len(bands))
        counts[np.concatenate(members)] = np.concatenate(parts)
        if (counts[needs > 0] > 0).all():
            yield counts
