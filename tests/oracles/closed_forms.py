"""The model's definitions and statistics, restated in NumPy alone."""

import numpy as np


def by_definition(scenario, totals):
    slots, kind = scenario.flight.slots, scenario.objective.kind
    if kind == "collect":
        megabits = (
            totals
            * scenario.radio.bandwidth_hz
            / scenario.radio.subcarriers
            * scenario.flight.slot_s
            / 1e6
        )
        return np.minimum(megabits, [user.data_mbit for user in scenario.users]).sum()
    return (
        totals.min() / slots if kind == "max-min" else np.prod(totals / slots) ** (1 / len(totals))
    )


def plain_slots(scenario, places, users, weights, fading=1.0):
    """The model in NumPy alone: what fleets at `places` (P, U, 2) earn, or NaN in an outage."""
    ground = np.linalg.norm(places[:, :, None] - users, axis=-1)
    loss = scenario.channel.excess_loss_db(ground.ravel(), 30).reshape(ground.shape)
    snr = fading * scenario.radio.gain_m2 / (ground**2 + 900) * 10 ** (-loss / 10)
    own = snr.argmax(axis=1)[:, None] == np.arange(places.shape[1])[:, None]
    others = (snr * own.any(axis=2, keepdims=True) * ~own).sum(axis=1) * scenario.fleet.reuses
    rates = np.log2(1 + snr.max(axis=1) / (1 + others))[:, None]
    bands = own if scenario.fleet.reuses else own.any(axis=1, keepdims=True)
    needs = np.ceil(scenario.user_table()[:, 2] / rates) * bands
    spare, worth = 4 - needs.sum(axis=2), rates * weights * bands
    earned = ((needs * worth).sum(axis=2) + spare * worth.max(axis=2)).sum(axis=1)
    return np.where((spare < 0).any(axis=1), 0 if scenario.forgives_outages else np.nan, earned)


def correlation(values, lag):
    return np.corrcoef(values[lag:].ravel(), values[:-lag].ravel())[0, 1]
