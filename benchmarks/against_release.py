"""This checkout's warm time over an earlier commit's.

python -m benchmarks.against_release [--commit COMMIT] [JOB ...]

Each tree has a process of its own, and the two take short turns, so that a noisy moment hits both.
"""

import argparse
import json
from pathlib import Path
from statistics import median
from subprocess import DEVNULL, PIPE

from benchmarks.releases import LATEST, ROOT, python_in, tree_of

HARD = ROOT / "tests" / "cases" / "hard"
# It runs in either tree, so it uses public names only, once all its kernels are compiled.
_WORKER = """
import contextlib, json, resource, sys, tempfile, time
import gymnasium as gym, numpy as np, planners, uav_env
kind, source, size = sys.argv[1], sys.argv[2], int(sys.argv[3])
if kind == "env":
    make, count = (gym.make_vec, [size]) if size else (gym.make, [])
    env = make("UavOfdma-v0", *count, scenario=source)
    shape = 102 if size else 5000, *env.action_space.shape
    actions = list(np.random.default_rng(0).uniform(-1, 1, shape).astype(np.float32))

def job(turn):
    if kind == "env":
        env.reset(seed=0) if not turn else None
        for action in actions:
            if env.step(action)[2] is True:
                env.reset()
    elif kind == "train":
        from uav_bench.cli.train import main
        import uav_bench.reports.training as reports
        reports.report = lambda run: None
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(sys.stderr):
            assert main(["--scenario", source, "--steps", str(size), "--out", folder]) == 0
    else:
        result = planners.plan(uav_env.load_scenario(source, 0, turn), kind)
        return result.flight.score, result.gap or 0.0
    return 1.0, 0.0

try:
    from uav_env.basics.jit.dispatch import compiled_only
except ImportError:
    compiled_only = contextlib.nullcontext
for line in sys.stdin:
    with compiled_only():
        began = time.perf_counter()
        figures = job(int(line))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps([time.perf_counter() - began, *figures, peak]), flush=True)
"""
# What to run, on which scenario, how many envs or steps it has, and how many turns are timed.
JOBS = {
    "single-env": ("env", "paper-multi", 0, 200),
    "vector-env-256": ("env", "random", 256, 200),
    "vector-env": ("env", "random", 1024, 200),
    "vector-env-dynamic": ("env", "random-dynamic", 1024, 60),
    "vector-env-fleet": ("env", "random-fleet", 256, 60),
    "training": ("train", "random", 100_000, 3),
    "global-random": ("global", "random", 0, 50),
    "global-fair": ("global", "random-fair", 0, 20),
    "global-city": ("global", "random-city", 0, 8),
    **{
        f"global-{name}": ("global", str(HARD / f"{name}.toml"), 0, 1)
        for name in ("drone-10-min", "drone-15-min-moving", "drone-20-min")
    },
    "dc-random": ("dc", "random", 0, 20),
    "dc-drone-10-min": ("dc", str(HARD / "drone-10-min.toml"), 0, 1),
    "mpc-random-dynamic": ("mpc", "random-dynamic", 0, 5),
}


def _compare(name: str, release: Path) -> None:
    *job, turns = JOBS[name]
    pipes = {"stdin": PIPE, "stdout": PIPE, "stderr": DEVNULL}
    workers = [python_in(tree, "-c", _WORKER, *job, **pipes) for tree in (release, ROOT)]

    def take(turn: int) -> list[list[float]]:
        rows = []
        for worker in workers:
            print(turn, file=worker.stdin, flush=True)
            rows.append(json.loads(worker.stdout.readline()))
        return rows

    for turn in range(min(turns, 3)):  # Compiling and loading happen here.
        take(turn)
    then, now = zip(*map(take, range(turns)), strict=True)
    for worker in workers:
        worker.communicate()
    (old_s, old_scores, old_gaps, _), (new_s, scores, gaps, peaks) = zip(*then), zip(*now)  # noqa: B905
    ratio = median(new / old for new, old in zip(new_s, old_s, strict=True))
    shares = [new / old for new, old in zip(scores, old_scores, strict=True)]
    print(
        f"{name}: {sum(new_s) / sum(old_s):.2f}x ({sum(new_s):.1f} s against {sum(old_s):.1f} s), "
        f"median {ratio:.2f}x, score {min(shares):.4f}x to {max(shares):.4f}x, "
        f"{max(peaks):.0f} MB, "
        f"mean gap {sum(gaps) / turns:.2%} against {sum(old_gaps) / turns:.2%}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default=LATEST)
    parser.add_argument("jobs", nargs="*", default=list(JOBS), help=", ".join(JOBS))
    args = parser.parse_args()
    for name in args.jobs:
        _compare(name, tree_of(args.commit))


if __name__ == "__main__":
    main()
