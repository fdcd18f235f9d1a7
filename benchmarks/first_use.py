"""Whole commands with nothing compiled, against an earlier commit.

python -m benchmarks.first_use [--commit COMMIT] [--rounds N] [small] [global] [readme] [everything]

Each command starts with an empty cache. The two trees take turns, and the times are medians.
"""

import argparse
import tempfile
import time
from pathlib import Path
from statistics import median
from subprocess import DEVNULL

from benchmarks.releases import LATEST, ROOT, python_in, tree_of

_DC = ("evaluate.py", "--planner", "dc")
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
    "pretrained-fleet": "random-fleet",
    "generalist": "random-wide",
}
SMALL = {
    "--planner dc": _DC,
    **{
        f"{agent} on {family}": ("evaluate.py", "--agent", agent, "--scenario", family)
        for agent, family in _AGENTS.items()
    },
    **{
        f"gym.make and an episode of {name}": ("-c", _EPISODE.format(name))
        for name in ("paper-single", "random-city", "random-wide")
    },
}
_PLOT = str(Path(tempfile.gettempdir(), "uav-ofdma-first-use.png"))
LARGE = {
    "global": ("evaluate.py", "--planner", "global"),
    "readme": (*_DC, "global", "--agent", "pretrained", "--plot", _PLOT),
    "everything": ("evaluate.py", "--compile"),
}


def _seconds(tree: Path, words: tuple[str, ...], is_cold: bool = True) -> float:
    with tempfile.TemporaryDirectory() as empty:
        began = time.perf_counter()
        process = python_in(tree, *words, cache=empty * is_cold, stdout=DEVNULL, stderr=DEVNULL)
        assert process.wait() == 0, words
        return time.perf_counter() - began


def _report(name: str, pairs: list[tuple[float, float]], yardstick: str) -> None:
    then, now = map(median, zip(*pairs, strict=True))
    print(f"{name}: {now:.1f} s, {now / then:.2f}x {yardstick} ({then:.1f} s)", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default=LATEST)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("jobs", nargs="*", default=["small", *LARGE])
    args = parser.parse_args()
    release, rounds = tree_of(args.commit), range(args.rounds)
    if "small" in args.jobs:
        _seconds(release, _DC, is_cold=False)
        for name, words in SMALL.items():
            pairs = [(_seconds(release, _DC, False), _seconds(ROOT, words)) for _ in rounds]
            _report(name, pairs, "the release's warm --planner dc")
    for name in (name for name in LARGE if name in args.jobs):
        pairs = [(_seconds(release, LARGE[name]), _seconds(ROOT, LARGE[name])) for _ in rounds]
        _report(name, pairs, "the release's")


if __name__ == "__main__":
    main()
