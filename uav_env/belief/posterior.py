"""Samples of the buildings' heights, given which links were clear and which were blocked.

A clear link puts a ceiling on every building under it. A blocked link says only that at least one
of them reaches it. Samples that contradict a link are redrawn where they must be, and Gibbs
sampling then takes out the bias that this leaves towards tall buildings.

Samples come in batches, and a set of the samples in a batch is an integer with one bit for each.
One pass along a link thereby finds all the samples in which it is blocked.
"""

from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Floats, Ints, kernel, leaf
from uav_env.basics.records import columns
from uav_env.basics.rng import uniform
from uav_env.belief.height_grid import CROSSING, LEVELS, MOST_CROSSINGS, HeightGrid

BATCH = 62  # With this many bits, a set of samples is a positive int64.
BATCHES = 4
_MAX_LINKS = 512  # Beyond this many blocked links, the oldest stops constraining new draws.
EVERY_SAMPLE = 2**BATCH - 1
_COUNTS = columns("draws", "blocked")


class Posterior(NamedTuple):
    """W batches of samples of the heights on B plots, and the evidence that they agree with."""

    below: Floats  # (LEVELS + 1,): the prior, as in `HeightGrid`
    levels: np.ndarray  # (B, W, BATCH), int8: each sample's height
    reaching: Ints  # (B, LEVELS, W): the samples in which a building reaches each level
    ceilings: Ints  # (B,): clear links show that each building is below this level
    suspects: np.ndarray  # (C, MOST_CROSSINGS, CROSSING), int16: what may block each blocked link
    suspect_counts: Ints  # (C,)
    counts: Ints  # (_COUNTS,): the random numbers used, and the blocked links recorded


def new_posterior(grid: HeightGrid) -> Posterior:
    """Arrays for `draw_prior` to fill."""
    plots = grid.across**2
    return Posterior(
        grid.below,
        np.zeros((plots, BATCHES, BATCH), np.int8),
        np.zeros((plots, LEVELS, BATCHES), np.int64),
        np.zeros(plots, np.int64),
        np.zeros((_MAX_LINKS, MOST_CROSSINGS, len(CROSSING)), np.int16),
        np.zeros(_MAX_LINKS, np.int64),
        np.zeros(len(_COUNTS), np.int64),
    )


@leaf
def _whole(stored: np.integer) -> int:
    """A number from an array of small integers, widened so that arithmetic can't overflow."""
    return np.int64(stored)  # type: ignore[return-value]


@leaf
def _random(posterior: Posterior) -> float:
    """The next number in [0, 1). The stream is fixed, so a belief depends on its evidence alone."""
    posterior.counts[_COUNTS.draws] += 1
    return uniform(np.uint64(0), posterior.counts[_COUNTS.draws])


@leaf
def _level_between(low: int, high: int, posterior: Posterior) -> int:
    """A draw from the prior, given that it is at least `low` and below `high`."""
    below = posterior.below
    wanted = below[low] + _random(posterior) * (below[high] - below[low])
    while high - low > 1:
        middle = (low + high) // 2
        if below[middle] < wanted:
            low = middle
        else:
            high = middle
    return low


@leaf
def _set_level(plot: int, batch: int, sample: int, level: int, posterior: Posterior) -> None:
    before = _whole(posterior.levels[plot, batch, sample])
    for between in range(min(before, level) + 1, max(before, level) + 1):
        posterior.reaching[plot, between, batch] ^= 1 << sample
    posterior.levels[plot, batch, sample] = level


@leaf
def draw_prior(posterior: Posterior) -> None:
    """Forget all evidence, and draw every sample from the prior."""
    posterior.counts[:] = 0
    posterior.ceilings[:] = LEVELS
    reaching = posterior.reaching
    reaching[:] = 0
    for plot in range(len(reaching)):
        for batch in range(reaching.shape[2]):
            for sample in range(BATCH):
                level = _level_between(0, LEVELS, posterior)
                posterior.levels[plot, batch, sample] = level
                reaching[plot, level, batch] |= 1 << sample
            for level in range(LEVELS - 1, 0, -1):
                reaching[plot, level - 1, batch] |= reaching[plot, level, batch]


@leaf
def blocked_samples(crossings: Ints, count: int, batch: int, posterior: Posterior) -> int:
    """The samples of a batch in which one of the first `count` of `crossings` blocks their link."""
    blocked = 0
    for n in range(count):
        plot, level = crossings[n, CROSSING.plot], crossings[n, CROSSING.level]
        blocked |= posterior.reaching[plot, level, batch]
    return blocked


@leaf
def remembered(posterior: Posterior) -> int:
    """How many rows of `suspects` are in use."""
    return min(posterior.counts[_COUNTS.blocked], _MAX_LINKS)


@leaf
def add_clear_link(crossings: Ints, count: int, posterior: Posterior) -> None:
    """Take in a clear link that has these crossings. `explain_blocked_links` must follow."""
    for n in range(count):
        plot = crossings[n, CROSSING.plot]
        ceiling = crossings[n, CROSSING.level]
        posterior.ceilings[plot] = min(posterior.ceilings[plot], ceiling)
        for batch in range(posterior.reaching.shape[2]):
            too_tall = posterior.reaching[plot, ceiling, batch]
            if not too_tall:
                continue
            for sample in range(BATCH):
                if too_tall >> sample & 1:
                    level = _level_between(0, ceiling, posterior)
                    _set_level(plot, batch, sample, level, posterior)


@leaf
def add_blocked_link(crossings: Ints, count: int, posterior: Posterior) -> None:
    """Take in a blocked link that has these crossings. `explain_blocked_links` must follow.

    The grid only approximates a city, so clear links may have ruled out every building under this
    one. The newer evidence then wins, for the building whose ceiling is nearest to the link.
    """
    nearest = -1
    least_lift = LEVELS + 1
    for n in range(count):
        lift = crossings[n, CROSSING.level] + 1 - posterior.ceilings[crossings[n, CROSSING.plot]]
        if lift < least_lift:
            nearest = n
            least_lift = lift
    if nearest < 0:
        return
    posterior.ceilings[crossings[nearest, CROSSING.plot]] += max(least_lift, 0)
    for link in range(remembered(posterior)):
        if _implies(link, crossings, count, posterior):
            return
    link = posterior.counts[_COUNTS.blocked] % _MAX_LINKS
    suspects = 0
    for n in range(count):
        plot, level = crossings[n, CROSSING.plot], crossings[n, CROSSING.level]
        if level < posterior.ceilings[plot]:
            posterior.suspects[link, suspects, CROSSING.plot] = plot
            posterior.suspects[link, suspects, CROSSING.level] = level
            suspects += 1
    posterior.suspect_counts[link] = suspects
    posterior.counts[_COUNTS.blocked] += 1


@leaf
def _implies(link: int, crossings: Ints, count: int, posterior: Posterior) -> bool:
    """Whether all that could block a recorded link would block the one with `crossings` too."""
    suspects = posterior.suspects[link]
    has_suspects = False
    for s in range(posterior.suspect_counts[link]):
        plot, level = suspects[s, CROSSING.plot], suspects[s, CROSSING.level]
        if level < posterior.ceilings[plot]:
            blocks_both = False
            has_suspects = True
            for n in range(count):
                is_same = crossings[n, CROSSING.plot] == plot
                blocks_both = blocks_both or (is_same and crossings[n, CROSSING.level] <= level)
            if not blocks_both:
                return False
    return has_suspects


@leaf
def explain_blocked_links(posterior: Posterior) -> None:
    """Raise a building in each sample in which a link that was blocked would be clear."""
    for link in range(remembered(posterior)):
        suspects = posterior.suspects[link]
        count = posterior.suspect_counts[link]
        for batch in range(posterior.reaching.shape[2]):
            clear = EVERY_SAMPLE ^ blocked_samples(suspects, count, batch, posterior)
            if clear and _chance_of_blocking(suspects, count, posterior) > 0.0:
                for sample in range(BATCH):
                    if clear >> sample & 1:
                        _raise_suspects(suspects, count, batch, sample, posterior)


@leaf
def _chance_of_reaching(plot: int, level: int, posterior: Posterior) -> float:
    """The prior probability that a building reaches `level`, given its ceiling."""
    ceiling = posterior.ceilings[plot]
    return 1.0 - posterior.below[level] / posterior.below[ceiling] if level < ceiling else 0.0


@leaf
def _chance_of_blocking(suspects: Ints, count: int, posterior: Posterior) -> float:
    clear = 1.0
    for n in range(count):
        plot, level = suspects[n, CROSSING.plot], suspects[n, CROSSING.level]
        clear *= 1.0 - _chance_of_reaching(plot, level, posterior)
    return 1.0 - clear


@leaf
def _raise_suspects(
    suspects: Ints, count: int, batch: int, sample: int, posterior: Posterior
) -> None:
    """Draw the suspects again in one sample, given that at least one of them blocks the link."""
    # One number picks the first building that blocks. Those beyond it are then free to block too.
    left = _random(posterior) * _chance_of_blocking(suspects, count, posterior)
    clear_so_far = 1.0
    for n in range(count):
        plot, level = _whole(suspects[n, CROSSING.plot]), _whole(suspects[n, CROSSING.level])
        chance = _chance_of_reaching(plot, level, posterior)
        if left < 0.0:
            blocks = _random(posterior) < chance
        else:
            left -= clear_so_far * chance
            clear_so_far *= 1.0 - chance
            blocks = left < 0.0
        if blocks:
            level = _level_between(level, posterior.ceilings[plot], posterior)
            _set_level(plot, batch, sample, level, posterior)


@kernel
def gibbs_sweep(posterior: Posterior) -> None:
    """Draw each suspect again in every sample, given all other buildings and the evidence."""
    is_done = np.zeros(len(posterior.ceilings), np.bool_)
    floors = np.empty(BATCH, np.int64)
    for link in range(remembered(posterior)):
        for n in range(posterior.suspect_counts[link]):
            plot = _whole(posterior.suspects[link, n, CROSSING.plot])
            if is_done[plot]:
                continue
            is_done[plot] = True
            for batch in range(posterior.reaching.shape[2]):
                _find_floors(plot, batch, link, posterior, floors)
                for sample in range(BATCH):
                    level = _level_between(floors[sample], posterior.ceilings[plot], posterior)
                    _set_level(plot, batch, sample, level, posterior)


@leaf
def _find_floors(plot: int, batch: int, first: int, posterior: Posterior, floors: Ints) -> None:
    """The level that `plot` must reach in each sample, for the links that nothing else blocks.

    No link before the `first` has it as a suspect.
    """
    floors[:] = 0
    for link in range(first, remembered(posterior)):
        suspects = posterior.suspects[link]
        needed = LEVELS
        explained = 0
        for n in range(posterior.suspect_counts[link]):
            other, level = suspects[n, CROSSING.plot], _whole(suspects[n, CROSSING.level])
            if other == plot:
                needed = level
            else:
                explained |= posterior.reaching[other, level, batch]
        if needed >= posterior.ceilings[plot]:
            continue
        for sample in range(BATCH):
            if not explained >> sample & 1:
                floors[sample] = max(floors[sample], needed)
