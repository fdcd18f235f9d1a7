"""The relaxed allocation where the power adapts, and the best power for given counts.

With s subcarriers and the power e on them in all, a link carries s · log(1 + SNR · e / s). That is
concave in s and e together, so both problems are programmes with an exponential cone for each link.
Arrays have a row for each band in use in each slot, and powers are in units of the fixed power.
"""

import math
from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Floats, Ints
from uav_env.objectives.utility import Utility
from uav_env.service.conic import Programme
from uav_env.service.relaxed import RelaxedAllocation, weights_from

_LN2 = math.log(2)
_CHORDS = 3  # Whole subcarriers cost extra power mainly at this many of a user's lowest counts.
_SPARE_POWER = 1e-5  # Good flights have hardly any power to spare, and the solver needs some room.
_TOLERANCE = 1e-7
# A fainter link's cone is too flat to solve. Its rate is all but linear in the power, so it is
# stated as a link of this SNR, whose rate is scaled down.
_FAINT_SNR = 1e-4


class Links(NamedTuple):
    """The links of B bands. A user who isn't on a band has no SNR and no minimum rate there."""

    snr: Floats  # (B, K), at the fixed power
    min_rates: Floats  # (B, K), in bps/Hz
    subcarriers: int

    def least_power(self, counts: Floats | Ints) -> Floats:
        """(B, K): the power that each minimum rate needs, on all its `counts` subcarriers."""
        with np.errstate(all="ignore"):
            power = counts * np.expm1(_LN2 * self.min_rates / counts) / self.snr
        return np.where(self.min_rates > 0, np.where(counts > 0, power, np.inf), 0.0)

    def rates(self, power: Floats | float) -> Floats:
        """(B, K): one subcarrier's bps/Hz, at this `power` on each."""
        return np.log1p(self.snr * power) / _LN2


def relaxed_with_power(
    links: Links,
    utility: Utility,
    so_far: Floats | float = 0.0,
    futures: int = 1,
    counts: Floats | Ints | float = np.nan,
) -> RelaxedAllocation:
    """The best fractional counts and power. Those of the `counts` (B, K) that aren't NaN are kept.

    The minimum rates must fit every band's budget. `Service.relaxed` explains the other arguments.
    """
    import clarabel  # The sum rate doesn't need it, and is to start quickly.

    given = np.broadcast_to(counts, links.snr.shape)
    kept = np.nan_to_num(given).astype(float)
    band, user = np.nonzero((links.snr > 0) & (given != 0))
    is_free = np.isnan(given[band, user])
    snr = links.snr[band, user].clip(_FAINT_SNR)
    nats = np.log1p(snr)
    faintness = np.log1p(links.snr[band, user]) / nats
    # Each link has its part of the subcarriers, its part of the power, and the nats for each of the
    # band's subcarriers that this power gains over the fixed one. All three are then near 1.
    each = np.arange(len(band))
    share, power, gain = np.arange(3 * len(band)).reshape(3, -1)
    programme = Programme(3 * len(band))
    programme.require(
        [clarabel.ExponentialConeT()] * len(band),
        np.zeros(3 * len(band)),
        (3 * each, gain, -1.0),
        (3 * each + 1, share, -1.0),
        (3 * each + 2, share, -1 / (1 + snr)),
        (3 * each + 2, power, -snr / (1 + snr)),
    )
    programme.at_most(np.full(len(links.snr), 1 + _SPARE_POWER), (band, power, 1.0))
    least_nats = links.min_rates[band, user] * _LN2 / links.subcarriers / faintness
    least_nats[faintness < 1] *= 1 - 10 * _FAINT_SNR  # The stated link is slightly more curved.
    programme.at_most(-least_nats, (each, gain, -1.0), (each, share, -nats))
    left = np.maximum(links.subcarriers - kept.sum(axis=1), 0.0)
    programme.at_most(left / links.subcarriers + 1e-9, (band[is_free], share[is_free], 1.0))
    fixed = kept[band, user][~is_free] / links.subcarriers
    programme.equal(fixed, (np.arange(len(fixed)), share[~is_free], 1.0))
    is_needy = is_free & (least_nats > 0)
    needy = band[is_needy], user[is_needy]
    own = Links(links.snr[needy], links.min_rates[needy], links.subcarriers)
    _charge_whole_counts(programme, own, share[is_needy], power[is_needy])

    base = so_far + np.zeros(len(utility.data))
    per_nat = links.subcarriers / _LN2 / futures
    unit = max((per_nat * np.log1p(links.snr.max(axis=1)).sum() + base.sum()) / len(base), 1e-300)
    worth = faintness * per_nat / unit
    gains = (user, gain, worth), (user, share, nats * worth)
    form = utility.conic_form(utility.data / unit)
    found, multipliers = programme.maximise(form, base / unit, *gains, tolerance=_TOLERANCE)

    shares, powers = np.zeros((2, *links.snr.shape))
    shares[band, user] = found[share].clip(1e-12, 1) * is_free
    powers[band, user] = found[power].clip(1e-12, 1)
    held = kept + _scaled_to(left[:, None], shares)
    each_power = _within_budget(links, held, links.subcarriers * powers)
    totals = base + (held * links.rates(each_power)).sum(axis=0) / futures
    return RelaxedAllocation(held, totals, weights_from(multipliers), each_power)


def _charge_whole_counts(programme: Programme, own: Links, share: Ints, power: Ints) -> None:
    """Make a fraction of a subcarrier cost a minimum rate what sharing two whole counts would.

    The least power is convex in the count, so each chord between whole counts lies under it at all
    whole counts. Without the chords the relaxation would be far above any real allocation. `own`
    has the links in one row, and `share` and `power` are their variables.
    """
    each = np.arange(len(share))
    fewest = np.ceil(own.min_rates / own.rates(own.subcarriers * (1 + _SPARE_POWER)))
    programme.at_most(-fewest / own.subcarriers, (each, share, -1.0))
    for count in fewest + np.arange(_CHORDS)[:, None]:
        least = own.least_power(count)
        slope = own.least_power(count + 1) - least
        limits = (slope * count - least) / own.subcarriers
        programme.at_most(limits, (each, share, slope), (each, power, -1.0))


def _scaled_to(sums: Floats | float, values: Floats) -> Floats:
    """`values` (B, K), with each row that isn't all 0 scaled to its sum."""
    return sums * values / np.maximum(values.sum(axis=1, keepdims=True), 1e-300)


def _within_budget(links: Links, counts: Floats, powers: Floats) -> Floats:
    """(B, K): each subcarrier's power, near the links' `powers`, that keeps C1 and the budget."""
    least = np.minimum(links.least_power(counts), links.subcarriers)
    spare = np.maximum(links.subcarriers - least.sum(axis=1, keepdims=True), 0.0)
    extra = np.maximum(powers - least, 1e-12 * powers)
    return (least + _scaled_to(spare, extra)) / np.maximum(counts, 1e-300)
