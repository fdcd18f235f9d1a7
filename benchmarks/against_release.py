"""This checkout's time over an earlier commit's, with the two taking turns.

python -m benchmarks.against_release [--commit COMMIT] [JOB ...]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
HARD = ROOT / "tests" / "cases" / "hard"
# Runs in either tree, so it uses public names only.
_WORKER = """
import json, resource, sys, time
import numpy as np, planners, uav_env
planner, source, first, stop = sys.argv[1:3] + [int(n) for n in sys.argv[3:]]
began = time.perf_counter()
planners.plan("paper-single", planner)
warming = time.perf_counter() - began
for name in ("paper-multi", "random") if stop else ():
    planners.plan(name, planner)
results = [planners.plan(uav_env.load_scenario(source, 0, n), planner) for n in range(first, stop)]
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
rows = [(r.seconds, r.flight.score, r.gap or 0.0, peak) for r in results]
print(json.dumps(rows or [(warming, 1.0, 0.0, peak)]))
"""
# The planner, the scenario, and how many of its episodes. With none, the first compile is timed.
JOBS = {
    "global-random": ("global", "random", 100),
    **{
        f"global-{name}": ("global", str(HARD / f"{name}.toml"), 1)
        for name in ("drone-10-min", "drone-15-min-moving", "drone-20-min")
    },
    "global-compile": ("global", "", 0),
    "dc-paper-single": ("dc", "paper-single", 1),
    "dc-paper-multi": ("dc", "paper-multi", 1),
    "dc-random": ("dc", "random", 20),
    "dc-drone-10-min": ("dc", str(HARD / "drone-10-min.toml"), 1),
    "mpc-random-dynamic": ("mpc", "random-dynamic", 5),
}
_TURN = 25  # Episodes before the other tree's turn.


def _run(tree: Path, planner: str, source: str, first: int, stop: int) -> list[list[float]]:
    with tempfile.TemporaryDirectory() as empty:
        env = os.environ | {"PYTHONPATH": str(tree)} | ({} if stop else {"NUMBA_CACHE_DIR": empty})
        command = [sys.executable, "-c", _WORKER, planner, source, str(first), str(stop)]
        done = subprocess.run(command, cwd=tree, env=env, capture_output=True, check=True)
    return json.loads(done.stdout)


def _compare(name: str, release: Path) -> None:
    planner, source, count = JOBS[name]
    then, now = [], []
    for first in range(0, max(count, 1), _TURN):
        then += _run(release, planner, source, first, min(first + _TURN, count))
        now += _run(ROOT, planner, source, first, min(first + _TURN, count))
    (old_s, old_scores, old_gaps, _), (new_s, scores, gaps, peaks) = zip(*then), zip(*now)  # noqa: B905
    shares = [new / old for new, old in zip(scores, old_scores, strict=True)]
    print(
        f"{name}: {sum(new_s) / sum(old_s):.2f}x ({sum(new_s):.1f} s against {sum(old_s):.1f} s), "
        f"score {min(shares):.4f}x to {max(shares):.4f}x, {max(peaks):.0f} MB, "
        f"mean gap {sum(gaps) / len(gaps):.2%} against {sum(old_gaps) / len(gaps):.2%}, "
        f"widest {max(gaps):.2%} against {max(old_gaps):.2%}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default="d409fb6")
    parser.add_argument("jobs", nargs="*", default=list(JOBS), help=", ".join(JOBS))
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(
            ["git", "archive", args.commit], cwd=ROOT, capture_output=True, check=True
        )
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        for name in args.jobs:
            _compare(name, Path(folder))


if __name__ == "__main__":
    main()
