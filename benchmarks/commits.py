"""Time two commits in one run. They take short turns, so that a noisy moment hits both.

Warm jobs have all kernels compiled, and each has a process of its own in either commit. Cold jobs
are whole commands, which begin with an empty cache of kernels.
"""

import argparse
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import mean, median
from typing import NamedTuple, TypeVar

from benchmarks.parts import publish
from benchmarks.trees import KERNELS, ROOT, Failed, Timing, Worker, command_s, tree_of

SEED = 1000
_T = TypeVar("_T")
Trees = tuple[Path, Path]


class Job(NamedTuple):
    """A job of `worker.py`, and how many turns of it are timed."""

    name: str
    arguments: dict[str, object]
    turns: int


def _stepping(source: str, envs: int, turns: int) -> Job:
    steps = 102 if envs else 5000
    return Job("step", {"source": source, "envs": envs, "steps": steps, "seed": SEED}, turns)


def _planning(planner: str, source: object, layouts: int) -> Job:
    return Job("plan", {"source": str(source), "planner": planner, "seed": SEED}, layouts)


WARM = {
    "single-env": _stepping("paper-multi", 0, 100),
    "single-env-random": _stepping("random", 0, 100),
    "vector-env": _stepping("random", 1024, 100),
    "vector-env-256": _stepping("random", 256, 100),
    "vector-env-dynamic": _stepping("random-dynamic", 1024, 40),
    "vector-env-fleet": _stepping("random-fleet", 256, 40),
    "training": Job("train", {"source": "random", "steps": 200_000}, 2),
    "global-random": _planning("global", "random", 40),
    "global-wide": _planning("global", "random-wide", 20),
    "global-dynamic": _planning("global", "random-dynamic", 15),
    "global-city": _planning("global", "random-city", 15),
    "global-energy": _planning("global", "random-energy", 10),
    "global-max-min": _planning("global", "random-fair", 12),
    "global-collect": _planning("global", "random-collect", 6),
    "global-fleet": _planning("global", "random-fleet", 2),
    "global-drone": _planning("global", ROOT / "tests/cases/hard/drone-10-min.toml", 1),
    "dc-random": _planning("dc", "random", 15),
    "mpc-dynamic": _planning("mpc", "random-dynamic", 5),
}

_EPISODE = """
import gymnasium as gym, uav_env
env = gym.make("UavOfdma-v0", scenario="{}")
env.reset(seed=0)
while not env.step(env.action_space.sample())[2]:
    pass
"""
_AGENTS = {
    "pretrained": "random",
    "pretrained-dynamic": "random-dynamic",
    "pretrained-fair": "random-fair",
    "pretrained-city": "random-city",
    "pretrained-energy": "random-energy",
    "pretrained-fleet": "random-fleet",
    "generalist": "random-wide",
}
# Each has a label for the manual, or none if it isn't shown there, and then Python's arguments.
COLD = {
    "cold-dc": ("`evaluate.py --planner dc`", "evaluate.py", "--planner", "dc"),
    **{
        f"cold-{agent}": (
            f"One flight of `{agent}`" if agent in ("pretrained", "pretrained-fleet") else "",
            *("evaluate.py", "--agent", agent, "--scenario", family),
        )
        for agent, family in _AGENTS.items()
    },
    "cold-env": ("`gym.make` and an episode", "-c", _EPISODE.format("paper-single")),
    "cold-env-city": ("", "-c", _EPISODE.format("random-city")),
    "cold-env-wide": ("", "-c", _EPISODE.format("random-wide")),
    "cold-global": ("`evaluate.py --planner global`", "evaluate.py", "--planner", "global"),
    "cold-compile": ("`evaluate.py --compile`, on two cores", "evaluate.py", "--compile"),
}


def _in_turns(turns: int, take: Callable[[int, int], _T]) -> tuple[list[_T], list[_T]]:
    """The results of `take(side, turn)` for the old and the new side, which go first in turn."""
    results: tuple[list[_T], list[_T]] = [], []
    for turn in range(turns):
        for side in (1, 0) if turn % 2 else (0, 1):
            results[side].append(take(side, turn))
    return results


def _ratio(old_s: float, new_s: float) -> str:
    return f"{new_s / old_s:.2f}× ({new_s:.2f} s against {old_s:.2f} s)"


def compare_cold(name: str, trees: Trees, rounds: int) -> float:
    """Print the ratio of the median times, and return the new commit's."""

    def take(side: int, turn: int) -> float:
        with tempfile.TemporaryDirectory() as empty:
            seconds = command_s(trees[side], *COLD[name][1:], kernels=Path(empty))
            shutil.copytree(empty, KERNELS, dirs_exist_ok=True)  # The warm jobs can use them.
        return seconds

    old_s, new_s = map(median, _in_turns(1 if name == "cold-compile" else rounds, take))
    print(f"{name}: {_ratio(old_s, new_s)}", flush=True)
    return new_s


def compare_warm(name: str, trees: Trees, is_quick: bool) -> None:
    """Print the ratio of the total times, and for a planner how the flights compare."""
    job = WARM[name]
    with Worker(trees[0]) as old_worker, Worker(trees[1]) as new_worker:

        def take(side: int, turn: int, is_short: bool = is_quick) -> Timing:
            arguments = dict(job.arguments)
            if job.name == "plan":
                arguments["episode"] = turn
            if job.name == "train" and is_short:
                arguments["steps"] = 2000
            timing = (old_worker, new_worker)[side].time(job.name, **arguments)
            if timing.refusal:
                raise Failed(timing.refusal)
            return timing

        # This loads the modules and the kernels, and compiles any that an env still interprets.
        warm_ups = 20 if job.name == "step" else 1
        _in_turns(warm_ups, lambda side, turn: take(side, job.turns, is_short=True))
        old, new = _in_turns(1 if is_quick else job.turns, take)
    print(f"{name}: {', '.join(_findings(old, new))}", flush=True)


def _findings(old: list[Timing], new: list[Timing]) -> Iterator[str]:
    old_s = sum(each.seconds for each in old)
    pairs = list(zip(old, new, strict=True))
    yield _ratio(old_s, sum(each.seconds for each in new))
    yield f"median {median(b.seconds / a.seconds for a, b in pairs):.2f}×"
    yield f"{new[-1].peak_mb:.0f} MB against {old[-1].peak_mb:.0f} MB"
    if shares := [b.score / a.score for a, b in pairs if a.score]:
        yield f"score {min(shares):.4f}× to {max(shares):.4f}×"
    if gaps := [(a.gap, b.gap) for a, b in pairs if a.gap is not None and b.gap is not None]:
        old_gap, new_gap = map(mean, zip(*gaps, strict=True))
        yield f"mean gap {new_gap:.2%} against {old_gap:.2%}"
        flight_s = sum(each.flight_s for each in new)
        yield f"final flight in {flight_s / old_s:.2f}× the old whole time"


def main() -> int:
    """Return 1 if a job failed in either commit."""
    jobs = [*COLD, *WARM]
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"The jobs: {', '.join(jobs)}.")
    parser.add_argument("old", metavar="OLD")
    parser.add_argument("new", metavar="NEW", nargs="?", help="this checkout by default")
    parser.add_argument("--only", nargs="+", metavar="PREFIX", help="the jobs that begin so")
    parser.add_argument("--rounds", type=int, default=3, help="of a cold job, but for --compile")
    parser.add_argument("--quick", action="store_true", help="one turn, and no --compile before it")
    parser.add_argument("--write", action="store_true", help="put NEW's cold times in the manual")
    args = parser.parse_args()
    for prefix in args.only or ():
        if not any(name.startswith(prefix) for name in jobs):
            parser.error(f"No job begins with {prefix}.")
    names = [name for name in jobs if name.startswith(tuple(args.only or [""]))]
    shown = {name: label for name, (label, *_) in COLD.items() if label}
    if args.write and not set(shown) <= set(names):
        parser.error("--write needs every cold job.")
    trees = tree_of(args.old), tree_of(args.new)
    cold_s = {}
    is_compiled = args.quick or "cold-compile" in names
    has_failed = False
    for name in names:
        try:
            if name in COLD:
                cold_s[name] = compare_cold(name, trees, 1 if args.quick else args.rounds)
                continue
            if not is_compiled:
                for tree in trees:
                    command_s(tree, "evaluate.py", "--compile")
                is_compiled = True
            compare_warm(name, trees, args.quick)
        except Failed as error:
            print(f"{name} failed: {error}", flush=True)
            has_failed = True
    if args.write and set(shown) <= set(cold_s):
        rows = [{"Job": shown[name], "Time from cold": f"{cold_s[name]:.1f} s"} for name in shown]
        publish("first-use", rows)
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
