"""The scoreboards: fly each problem, then rewrite its table, its plot and its row in the README.

    python -m benchmarks.scoreboards FOLDER [PROBLEM ...]

Flights are kept in FOLDER, and those that are there already are not flown again.
"""

import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from docs.tools.markdown import DOCS, table, with_parts
from uav_bench import Board
from uav_bench.reports import curves, figures
from uav_bench.reports.scoreboard import Entry, yardstick_of
from uav_bench.reports.tables import scoreboard_rows
from uav_bench.runs.results import Comparison
from uav_bench.runs.saved import read_results
from uav_env.basics.files import write_text

ALONE = "benchmarks.methods:alone"
PATH_OF_V2 = "benchmarks.methods:path_of_v2"
ALL, SEEN, NO_ZONES = "the scenario", "observations", "start and end"
BOTH = "the scenario, and observations"
# What a method is told, unless its problem says otherwise. Any other method is an agent.
KNOWS = dict.fromkeys(("global", "dc", "detour", ALONE), ALL) | {"straight": NO_ZONES}
KNOWS |= {"tour": ALL, "hover": ALL, "random-actions": "nothing"}
KNOWS["no-nfz"] = "the scenario, without zones"
KNOWS |= dict.fromkeys(("mpc", "greedy"), BOTH)


class Problem(NamedTuple):
    planners: str
    agents: str
    episodes: int | None = 100  # None flies a whole suite.
    knows: tuple[tuple[str, str], ...] = ()


_CHANGING = (
    ("global", "the whole future"),
    ("dc", "the state at take-off"),
    ("mpc", "the models, and observations"),
    ("greedy", "the map, and observations"),
)
_IN_CITIES = (
    ("dc", "the scenario, without buildings"),
    ("pretrained-city-v2", "observations, and the streets"),
)
PROBLEMS = {
    "random": Problem(
        "global mpc greedy dc hover tour detour straight", "generalist pretrained", 200
    ),
    "suite-v1": Problem("global greedy dc detour straight", "generalist pretrained", None),
    "random-wide": Problem("global mpc greedy dc", "generalist"),
    "random-dynamic": Problem(
        "global mpc greedy dc", "pretrained-dynamic pretrained", knows=_CHANGING
    ),
    "random-fair": Problem(
        f"global mpc greedy dc tour hover {PATH_OF_V2}", "pretrained-fair-v2 pretrained-fair"
    ),
    "random-collect": Problem("global mpc greedy dc", "pretrained-fair"),
    "random-city": Problem(
        "global mpc greedy dc", "pretrained-city-v2 pretrained-city", knows=_IN_CITIES
    ),
    "random-energy": Problem(
        "global mpc greedy dc no-nfz detour straight", "pretrained-energy generalist"
    ),
    "random-fleet": Problem(f"global dc straight {ALONE}", "pretrained-fleet pretrained"),
}


def command(name: str) -> str:
    problem = PROBLEMS[name]
    draws = f" --episodes {problem.episodes} --seed 1000" if problem.episodes else ""
    methods = f"--planner {problem.planners} random-actions --agent {problem.agents}"
    return f"python evaluate.py --scenario {name}{draws} --jobs 2 {methods}"


def flown(name: str, folder: Path) -> list[Comparison]:
    if not (folder / name / "results.json").exists():
        words = [*command(name).split()[1:], "--out", str(folder / name), "--resume"]
        subprocess.run([sys.executable, *words], check=True, cwd=DOCS.parent)
    return read_results(folder / name)


def scoreboard_table(name: str, entries: list[Entry]) -> str:
    knows = KNOWS | dict(PROBLEMS[name].knows)
    rows = []
    shown = ["mean share", "minus dc", "legal", "shielded", "s/flight"]
    if name == "suite-v1":
        shown.insert(1, "IQM share")
    if name == "random-dynamic":
        shown.insert(3, "outage")
    if all(row["legal"] == "100.0%" for row in scoreboard_rows(entries)):
        shown.remove("legal")
    if not entries[0].objective.traits.is_separable:
        shown.insert(2, "flown share")
    for entry, row in zip(entries, scoreboard_rows(entries), strict=True):
        values = (row[key].replace("-0", "−0").strip("-") for key in shown)
        rows.append([f"`{label(entry)}`", knows.get(entry.method, SEEN), *values])
    titles = {"mean share": f"Share of the {yardstick_of(entries)}", "minus dc": "Minus `dc`"}
    titles |= {
        "IQM share": "Interquartile mean",
        "flown share": "As flown",
        "legal": "Legal",
        "shielded": "Shielded",
        "outage": "Slots in outage",
        "s/flight": "s/flight",
    }
    return table(["Method", "Knows", *(titles[key] for key in shown)], rows, words=2)


def label(entry: Entry) -> str:
    return entry.method.rpartition(":")[2]


def section(name: str, comparisons: list[Comparison]) -> str:
    """Draw the problem's plot, and return its part of the page."""
    entries = sorted(
        Board(comparisons, True).entries, key=lambda entry: -entry.summary["mean_share"]
    )
    short = [replace(entry, method=label(entry)) for entry in entries]
    figures.save(curves.profile_figure(short), DOCS / f"images/{name}.png")
    gaps = [gap for each in comparisons if (gap := each.results["global"].gap) is not None]
    return "\n\n".join(
        [
            f"```sh\n{command(name)}  # slow\n```",
            scoreboard_table(name, entries),
            f"`global`'s gap is {np.mean(gaps):.1%} on average and {max(gaps):.1%} at most.",
            f"![Performance profiles on {name}](images/{name}.png)",
        ]
    )


def with_row_of(name: str, part: str, readme: str) -> str:
    """The README, with its row for this problem taken from the problem's `part` of the results."""
    shares = dict(re.findall(r"^\| `([\w-]+)` \|[^|]*\| ([\d.]+)", part, re.MULTILINE))
    best_agent = max(shares[agent] for agent in PROBLEMS[name].agents.split())
    gap = re.search(r"gap is (\S+) on average", part)[1]
    cells = best_agent, *(shares.get(planner, "") for planner in ("greedy", "mpc", "dc")), gap
    row = rf"^(\| [^|]*`{name}` \|).*$"
    return re.sub(row, rf"\1 {' | '.join(cells)} |", readme, flags=re.MULTILINE)


if __name__ == "__main__":
    results = DOCS / "results.md"
    readme = DOCS.parent / "README.md"
    for name in sys.argv[2:] or PROBLEMS:
        part = section(name, flown(name, Path(sys.argv[1]).absolute()))
        write_text(results, with_parts(results, {name: part}))
        write_text(readme, with_row_of(name, part, readme.read_text(encoding="utf-8")))
