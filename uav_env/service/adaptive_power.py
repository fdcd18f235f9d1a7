"""The service with water-filling: whole subcarriers, and a budget of power for each band.

`water_filling.py` solves one slot at given weights. Where the objective couples the slots, a
relaxation chooses the counts and the power together. Its counts are rounded as at fixed power, and
the power is then chosen anew for them.

With s subcarriers and the power e on them in all, a link carries s · log(1 + SNR · e / s). That is
concave in s and e together, so both problems are programmes with an exponential cone for each link.
Powers are in units of the fixed power.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from uav_env.basics.conic import Affine, Programme
from uav_env.basics.jit import Bools, Floats, Ints
from uav_env.basics.user_table import MIN_RATE, weighted
from uav_env.objectives.utility import Utility
from uav_env.service.relaxed import RelaxedAllocation, Supply, maximise
from uav_env.service.rounding import CLOSE, diffused
from uav_env.service.seam import Service
from uav_env.service.slot import Schedule, allocate_along
from uav_env.service.water_filling import fill_given

_LN2 = math.log(2)
_ROUNDING = 1e-9  # Given counts may need this share more power than there is.
_GIVEN_ROUNDING = 1e-7  # A given power may miss the budget or a minimum rate by this share.
_NOISE = 0.01  # A smaller fraction of a subcarrier is the solver's noise.
_FAR = 0.01  # This far below the relaxation's score, branching is worth its solves.
_WORK = 400  # One round of branching solves for this many links. A solve costs 100 more.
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


class WaterFilling(Service):
    """OFDMA in which each band shares out the power that its subcarriers would have at fixed power.

    Interference is that of fixed power, so `plain` still gives each link's SINR.
    """

    controls = ("power",)

    @cached_property
    def schedule(self) -> Schedule:
        return allocate_along(self.points, self.users, self.link)

    @cached_property
    def _snr(self) -> Floats:
        return np.expm1(_LN2 * self.plain.rates)

    def _links(self, outage: Bools) -> Links:
        """The links of each band. A slot in `outage` (N,) has none."""
        is_served = ~outage[:, None]
        snr = self.bands.rows(self._snr * is_served)
        min_rates = self.bands.rows(self.users[..., MIN_RATE] * is_served)
        return Links(snr, min_rates, self.link.subcarriers)

    @property
    def supply(self) -> Supply:
        """That of fixed power, but a slot that only water-filling can serve has nothing spare."""
        is_tight = self.plain.outage[:, None]
        is_served = ~self.schedule.outage[:, None]
        rates = np.where(is_tight, self.schedule.rates, self.plain.rates)
        needs = np.where(is_tight, self.schedule.counts, self.needs)
        return self._supply_of(rates * is_served, needs * is_served)

    def relaxed(
        self, utility: Utility, so_far: Floats | float = 0.0, futures: int = 1
    ) -> RelaxedAllocation:
        found = relaxed_with_power(self._links(self.schedule.outage), utility, so_far, futures)
        by_slot = self.bands.by_slot
        return found._replace(counts=by_slot(found.counts), power=by_slot(np.asarray(found.power)))

    def best(self, utility: Utility, rounds: int) -> Schedule:
        links = self._links(self.schedule.outage)
        relaxed = relaxed_with_power(links, utility)
        aim = utility.of(relaxed.totals)
        best = self._with_best_power(self._rounded(links, relaxed, utility), utility)
        if _value(best, utility) < (1 - (CLOSE if rounds > 1 else _FAR)) * aim:
            # Where each user has only a few subcarriers, it matters more who gets which.
            best = self._better(best, super().best(utility, rounds).counts, utility)
        if _value(best, utility) < (1 - _FAR) * aim:
            solves = (rounds - 1) * _WORK // (100 + links.snr.size)
            best = self._branch(links, utility, best, solves)
        return best

    def _rounded(self, links: Links, relaxed: RelaxedAllocation, utility: Utility) -> Ints:
        """Whole counts (N, K) near the `relaxed` ones, which are in the rows of `links`."""
        users = weighted(self.users, relaxed.weights)
        priced = allocate_along(self.points, users, self.link).counts
        # For a user near its minimum rate, one subcarrier changes the power much. It gets the count
        # that is best at the relaxation's prices, and the others' shares then make up for that.
        rows = self.bands.rows(priced)
        is_near = links.rates(relaxed.power) * (relaxed.counts - 0.5) < links.min_rates
        is_held = is_near & (links.min_rates > 0) & (np.abs(rows - relaxed.counts) < 1)
        if is_held.any():
            relaxed = relaxed_with_power(links, utility, counts=np.where(is_held, rows, np.nan))
        whole = np.full(len(rows), links.subcarriers)
        rounded = diffused(links.rates(relaxed.power), relaxed.counts, whole)
        counts = self.bands.by_slot(self.bands.own_counts(rounded))
        return np.where(self._lacks_power(counts)[:, None], priced, counts)

    def _branch(self, links: Links, utility: Utility, best: Schedule, solves: int) -> Schedule:
        """Depth-first branch and bound, which rounds one count both ways, for so many `solves`."""
        pending = [np.full(links.snr.shape, np.nan)]
        while pending and solves:
            solves -= 1
            kept = pending.pop()
            relaxed = relaxed_with_power(links, utility, counts=kept)
            if utility.of(relaxed.totals) <= (1 + CLOSE) * _value(best, utility):
                continue
            nearest = np.round(relaxed.counts)
            errors = relaxed.counts - nearest
            worst = np.abs(errors).argmax()
            if abs(errors.flat[worst]) < _NOISE:
                counts = self.bands.by_slot(nearest.astype(np.int64))
                best = self._better(best, counts, utility)
                continue
            for change in (np.sign(errors.flat[worst]), 0):
                pending.append(kept.copy())
                pending[-1].flat[worst] = nearest.flat[worst] + change
        return best

    def _better(self, best: Schedule, counts: Ints, utility: Utility) -> Schedule:
        """The schedule of `counts` (N, K) if it beats `best` with no more outages, or `best`."""
        trial = self._with_best_power(np.where(best.outage[:, None], best.counts, counts), utility)
        is_better = _value(trial, utility) > _value(best, utility)
        return trial if is_better and (trial.outage == best.outage).all() else best

    def _lacks_power(self, counts: Ints) -> Bools:
        """(N,): whether no power within the budget meets a slot's minimum rates on `counts`."""
        links = self._links(np.zeros(len(counts), bool))
        needed = links.least_power(self.bands.rows(counts)).sum(axis=1)
        is_over = self.bands.any_in_slot(needed > links.subcarriers * (1 + _ROUNDING))
        return self.schedule.outage | (is_over & (counts < self.needs).any(axis=1))

    def _with_best_power(self, counts: Ints, utility: Utility) -> Schedule:
        """The schedule of `counts` (N, K). A slot in outage is served at fixed power."""
        outage = self._lacks_power(counts)
        links = self._links(outage)
        rows = self.bands.rows(counts)
        if utility.is_separable:
            rates = self.bands.rows(self.plain.rates)
            table = np.zeros((rows.shape[1], MIN_RATE + 1))
            for band in np.flatnonzero(~outage[self.bands.slots]):
                table[:, MIN_RATE] = links.min_rates[band]
                fill_given(rates[band], table, rows[band], links.subcarriers)
        else:
            rates = links.rates(relaxed_with_power(links, utility, counts=rows).power)
        rates = np.where(outage[:, None], self.plain.rates, self.bands.by_slot(rates))
        return self.plain._replace(rates=rates, counts=counts, outage=outage)

    def given(
        self, utility: Utility, counts: Floats, power: Floats | None
    ) -> tuple[Schedule, dict[str, int]]:
        checked, faults = super().given(utility, counts, None)
        whole = np.round(counts).astype(np.int64).clip(0)
        if power is None:
            return self._with_best_power(whole, utility)._replace(counts=checked.counts), faults
        bands = self.bands
        links = self._links(np.zeros(len(counts), bool))
        spent = bands.rows(whole * power)
        is_short = spent * (1 + _GIVEN_ROUNDING) < links.least_power(bands.rows(whole))
        load = spent.sum(axis=1, keepdims=True) / links.subcarriers
        is_over = load > 1 + _GIVEN_ROUNDING
        if is_over.any():
            faults["power"] = int(bands.any_in_slot(is_over[:, 0]).sum())
        # What is forgiven mustn't earn anything, or a flight could beat a bound.
        rates = links.rates(bands.rows(power) / np.where(is_over, 1.0, np.maximum(load, 1.0)))
        outage = bands.any_in_slot(is_short.any(axis=1))
        return checked._replace(rates=bands.by_slot(rates), outage=outage), faults

    def power_of(self, counts: Ints, rates: Floats) -> Floats:
        is_used = (counts > 0) & (self._snr > 0)
        snr = np.expm1(_LN2 * rates / np.where(is_used, counts, np.inf))
        return np.divide(snr, self._snr, out=np.zeros(snr.shape), where=is_used)


def _value(schedule: Schedule, utility: Utility) -> float:
    return utility.of_rates((schedule.rates * schedule.counts)[~schedule.outage])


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
    given = np.broadcast_to(counts, links.snr.shape)
    kept = np.nan_to_num(given).astype(float)
    is_link = (links.snr > 0) & (given != 0)
    is_free = is_link & np.isnan(given)
    snr = links.snr.clip(_FAINT_SNR)
    faintness = np.log1p(links.snr) / np.log1p(snr)

    # Each link has its part of the subcarriers, its part of the power, and the nats for each of the
    # band's subcarriers that this power gains over the fixed one. All three are then near 1.
    programme = Programme()
    free_share = programme.variables(is_free)
    share = free_share + is_link * kept / links.subcarriers
    power = programme.variables(is_link)
    gain = programme.variables(is_link)
    programme.under_log(gain[is_link], ((share + snr * power) / (1 + snr))[is_link], share[is_link])
    programme.at_least(1 + _SPARE_POWER - power.sum(axis=1), 0.0)
    left = np.maximum(links.subcarriers - kept.sum(axis=1), 0.0)
    programme.at_least(left / links.subcarriers - free_share.sum(axis=1), -1e-9)
    nats = gain + np.log1p(snr) * share
    least_nats = links.min_rates * _LN2 / links.subcarriers
    least_nats[faintness < 1] *= 1 - 10 * _FAINT_SNR  # The stated link is slightly more curved.
    programme.at_least(nats[is_link], least_nats[is_link] / faintness[is_link])
    is_needy = is_free & (least_nats > 0)
    needy = Links(links.snr[is_needy], links.min_rates[is_needy], links.subcarriers)
    _charge_whole_counts(programme, needy, share[is_needy], power[is_needy])

    base = so_far + np.zeros(len(utility.data))
    per_nat = links.subcarriers / _LN2 / futures
    unit = max((per_nat * np.log1p(links.snr.max(axis=1)).sum() + base.sum()) / len(base), 1e-300)
    totals = base + (per_nat * faintness * nats).sum(axis=0)
    x, weights = maximise(programme, utility, totals, unit, _TOLERANCE)

    held = kept + _scaled_to(left[:, None], free_share.at(x).clip(1e-12, 1) * is_free)
    powers = links.subcarriers * power.at(x).clip(1e-12, 1) * is_link
    each_power = _within_budget(links, held, powers)
    reached = base + (held * links.rates(each_power)).sum(axis=0) / futures
    return RelaxedAllocation(held, reached, weights, each_power)


def _charge_whole_counts(programme: Programme, own: Links, share: Affine, power: Affine) -> None:
    """Make a fraction of a subcarrier cost a minimum rate what sharing two whole counts would.

    The least power is convex in the count, so each chord between whole counts lies under it at all
    whole counts. Without the chords the relaxation would be far above any real allocation. `own`
    has the links in one row, and `share` and `power` are their variables.
    """
    fewest = np.ceil(own.min_rates / own.rates(own.subcarriers * (1 + _SPARE_POWER)))
    programme.at_least(share, fewest / own.subcarriers)
    counts = fewest + np.arange(_CHORDS)[:, None]
    least = own.least_power(counts)
    slopes = own.least_power(counts + 1) - least
    programme.at_least(power, (least - slopes * counts) / own.subcarriers + slopes * share)


def _scaled_to(sums: Floats | float, values: Floats) -> Floats:
    """`values` (B, K), with each row that isn't all 0 scaled to its sum."""
    return sums * values / np.maximum(values.sum(axis=1, keepdims=True), 1e-300)


def _within_budget(links: Links, counts: Floats, powers: Floats) -> Floats:
    """(B, K): each subcarrier's power, near the links' `powers`, that keeps C1 and the budget."""
    least = np.minimum(links.least_power(counts), links.subcarriers)
    spare = np.maximum(links.subcarriers - least.sum(axis=1, keepdims=True), 0.0)
    extra = np.maximum(powers - least, 1e-12 * powers)
    return (least + _scaled_to(spare, extra)) / np.maximum(counts, 1e-300)
