"""Recompute suite-v1's best flights and bounds, and check them against the stored ones."""

import sys

import planners
from uav_env.problem.suites import suite

GAP = 0.002


def main() -> int:
    contradictions = 0
    for scenario, kind, best, bound in suite("suite-v1"):
        result = planners.plan(scenario, "global", gap=GAP)
        agrees = result.flight.score <= bound and best <= result.upper_bound
        contradictions += not agrees
        print(
            f"{scenario.name} {kind}: best {result.flight.score:.4f} (stored {best}), "
            f"bound {result.upper_bound:.4f} (stored {bound}){'' if agrees else ' CONTRADICTS'}",
            flush=True,
        )
    return int(contradictions > 0)


if __name__ == "__main__":
    sys.exit(main())
