"""`global` against every other planner, on seeded mixtures of all that a lone UAV can meet.

    python -m benchmarks.mixtures [COUNT [FIRST_SEED]]

It fails if `global`'s flight is over 1% below the best, if any flight beats the bound, or if a
sum-rate gap is over 2%.
"""

import sys
from collections import Counter

import numpy as np

from tests.support.mixtures import KINDS, verdict


def main(count: int = len(KINDS), first_seed: int = 0) -> bool:
    """Print each mixture with a fault, and then the totals. Return whether there was a fault."""
    found = []
    for each in map(verdict, range(first_seed, first_seed + count)):
        found.append(each)
        if each.faults:
            print(each, flush=True)
    print(f"{count} mixtures:", dict(Counter(each.status for each in found)))
    print("faults:", dict(Counter(fault for each in found for fault in each.faults)))
    for label, is_sum_rate in (("sum rate", True), ("other objectives", False)):
        gaps = [each.gap for each in found if each.is_sum_rate == is_sum_rate]
        least = min(each.share for each in found if each.is_sum_rate == is_sum_rate)
        print(
            f"{label}: least share of the best {least:.4f}, "
            f"mean gap {np.nanmean(gaps):.2%}, widest gap {np.nanmax(gaps):.2%}"
        )
    return any(each.faults for each in found)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
