"""Plants legal flights in the proofs for fair objectives and fleets, and counts the lost ones.

python -m benchmarks.planted [FLIGHTS]
"""

import sys
import tempfile
from itertools import count
from pathlib import Path

from tests.support.planted import planted


def main(flights: int = 1000) -> int:
    """Return the number of lost flights."""
    total = lost = layouts = 0
    with tempfile.TemporaryDirectory() as folder:
        for seed in count(100):
            made, faults = planted(seed, Path(folder), count=10, effort=80)
            total, lost, layouts = total + made, lost + faults, layouts + (made > 0)
            if faults:
                print(f"seed {seed}: {faults} lost", flush=True)
            if total >= flights:
                break
    print(f"{total} flights in {layouts} layouts: {lost} lost")
    return lost


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])) > 0)
