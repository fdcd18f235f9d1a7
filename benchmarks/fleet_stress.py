"""Hostile episodes with 2 to 8 UAVs, judged by the scorer. The shield must let no fault through."""

import sys
from collections import Counter

from tests.support.fleet_stress import faults

if __name__ == "__main__":
    total, seed = Counter[str](), 0
    while total["episodes"] < int(sys.argv[1] if len(sys.argv) > 1 else 10_000):
        total.update(faults(seed))
        seed += 1
    print(f"{seed} layouts:", dict(total))
    sys.exit(any(total[kind] for kind in ("zone", "speed", "arrival", "separation")))
