"""Layouts snapped to a grid, so that shapes abut, nest, repeat and touch, and the checks on them.

python -m benchmarks.touching [LAYOUTS]
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tests.support.grid_layouts import check


def main(layouts: int = 5000) -> int:
    tally: Counter[str] = Counter()
    with ProcessPoolExecutor() as pool:
        for seed, facts in enumerate(pool.map(check, range(layouts), chunksize=10)):
            tally.update(facts)
            for fault in (fact for fact in facts if fact.startswith("FAULT")):
                print(f"layout {seed}: {fault}", flush=True)
    faults = sum(count for fact, count in tally.items() if fact.startswith("FAULT"))
    print(f"{layouts} layouts, {faults} faults: {dict(tally)}")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
