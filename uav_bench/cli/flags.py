"""The flags of `uav-evaluate`, and how a run saves them for `--resume`."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from agents.loading import shipped_agents
from planners.registry import SOLVERS
from uav_bench.cli.terminal import VERSION, add_shield_flags, folder_to_resume
from uav_bench.comparing import DEFAULTS
from uav_bench.reports.options import COLUMNS
from uav_bench.runs.saved import MANIFEST, read_record
from uav_env.basics.errors import InputError
from uav_env.problem.presets import PRESETS
from uav_env.problem.suites import SUITES

METHODS = ("planner", "agent", "flight")
SCENARIOS = ("scenario", "episodes", "sweep", "power_dbm")
_WORK = (*METHODS, *SCENARIOS, "reproduce_paper")
# What decides the flights. --trust-pickle and --plugin are left out: no file may ask for those.
_SAVED = (
    *_WORK,
    *("seed", "solver", "gap", "time_limit", "no_reference"),
    *("no_shield", "max_users", "max_zones", "vec_normalize"),
    *("shield", "shard"),
)
# These are saved too, but a run may be resumed with others, as they change only its reports.
_REPORTED = ("baseline", "whole_band", "maths", "columns")
_FLYING = ("solver", "gap", "time_limit", "jobs", "scheduler")
_SHOWING = ("json", "plot", "video", "export")
_AGENTS = ("trust_pickle", "vec_normalize", "no_shield", "shield", "max_users", "max_zones")
_ONE_PLAN = (*METHODS, "scenario", "seed", "power_dbm", *_FLYING, *_AGENTS)
# The flags that each mode takes. --check passes over the methods, to try out a command's files.
_TAKEN = {
    "check": (*METHODS, "scenario", "seed", "json", "plot", "log"),
    "replay": ("scenario", "render", *_SHOWING, "log", "baseline", "whole_band", "maths"),
    "merge": ("out", "resume", "jobs", "scheduler", "trust_pickle", "json", *_REPORTED),
    "log": (*_ONE_PLAN, "check", "replay", "json", "plot"),
    "play": (*_ONE_PLAN, *_SHOWING),
    "reproduce_paper": ("out", "resume", *_FLYING),
}
_EPILOG = """\
planners:
  dc              the paper's D.C. optimiser (Algorithms 2 and 3)
  global          the best flight, with a bound on any other, or a proof that there is none
  mpc             plans again in every slot, from what an agent can observe
  greedy          makes for the user whose visit promises the most, with no learning
  straight        start to end at constant speed, whatever is in the way
  detour          round the zones via the users' centroid, at constant speed
  no-nfz          dc with the zones removed: a reference, illegal where it crosses one
  tour            flies to every user, and hovers equally long above each
  hover           flies to the best single point, and hovers there
  random-actions  uniform actions under the shield
  best-known      the flight that a suite stores

a method may have a label and parameters, and methods with one label are runs of one:
  --planner "Proposed=sca.py:plan(steps=20)" "global(gap=0.001)"
  --agent PPO=runs/seed-0 PPO=runs/seed-1 "dqn.zip(frame_stack=4)"

shipped agents:
  {agents}

examples:
  %(prog)s --planner dc
  %(prog)s --planner dc global --agent auto --scenario paper-multi --render
  %(prog)s --planner my_planner.py:plan dc --scenario suite-v1
  %(prog)s --scenario site.toml --check --plot site.png
  %(prog)s --scenario site.toml --power-dbm 7 --json
  %(prog)s --planner dc --scenario random --episodes 100 --jobs 2 --out results/
  %(prog)s --reproduce-paper --out paper/

exit code: 0 if any flight is legal, 1 if none is, 2 for bad input"""


def parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        usage="%(prog)s [--planner NAME ...] [--agent AGENT ...] [--scenario NAME_OR_FILE ...] ...",
        description="Plan UAV flights that serve ground users round no-fly zones, and score them.",
        epilog=_EPILOG.format(agents="\n  ".join(shipped_agents())),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=VERSION)
    # fmt: off
    add = parser.add_argument_group("what to run").add_argument
    add("--planner", nargs="+", action="extend", metavar="NAME",
        help="built-in planners, or your own as FILE.py:function or module:function "
        "(default: dc, unless another method is given)")
    add("--flight", nargs="+", action="extend", metavar="FILE",
        help="positions to score, as x and y in a .csv, .xlsx, .npy, .npz or .mat file; "
        "FILE:NAME chooses a variable or a sheet")
    add("--agent", nargs="+", action="extend", metavar="AGENT",
        help="auto for the shipped agent that suits each scenario, a shipped agent's name, a run "
        "folder, module:function, module:Class or an SB3 zip")
    add("--scenario", nargs="+", action="extend", metavar="NAME_OR_FILE",
        help=f"TOML files, or {', '.join([*PRESETS, *SUITES])} (default: paper-single)")
    add("--seed", type=int, help="picks the random layouts, movement and fading")
    add("--power-dbm", type=float, metavar="DBM", help="replace the power per subcarrier")
    add("--plugin", nargs="+", action="extend", default=[], metavar="MODULE",
        help="a module or .py file to run first, which registers mobility or channel models")
    add("--reproduce-paper", action="store_true",
        help="write the paper's four figures to --out, and check its claims")
    add("--replay", type=Path, metavar="FILE",
        help="open saved results, or those of them named by --scenario, without solving")
    add("--log", nargs="+", action="extend", type=Path, metavar="FILE",
        help="measure a flown log, or one for each UAV, beside the best legal plan")
    add("--check", action="store_true",
        help="show how the scenario's files, a --flight or a --log are read, and plan nothing")
    add("--compile", action="store_true",
        help="compile every kernel first, as for a container image, a cluster or exact times")
    add("--play", action="store_true", help="fly with keys or mouse against the optimum")

    add = parser.add_argument_group("planners").add_argument
    add("--solver", type=str.lower, choices=SOLVERS,
        help="dc's first solver; Clarabel runs if it fails or isn't installed (default: ecos)")
    add("--gap", type=float,
        help="global's certified gap, (bound - score) / bound (default: 0.01)")
    add("--time-limit", type=float, metavar="SECONDS",
        help="end the planners early, each with the best flight that it has")

    group = parser.add_argument_group("agents")
    add = group.add_argument
    add("--trust-pickle", action="store_true",
        help="open Stable-Baselines3 zips, which can run any code: only for files you trust")
    add("--vec-normalize", nargs="+", action="extend", metavar="FILE",
        help="the VecNormalize statistics of each zip, in order; needs --trust-pickle")
    add_shield_flags(group, "fly agents")
    add("--max-users", type=int, metavar="K", help="pad the observation to K users")
    add("--max-zones", type=int, metavar="M", help="pad or cut the observation to M zones")

    add = parser.add_argument_group("many scenarios").add_argument
    add("--episodes", type=int, metavar="N", help="draw N layouts, and print a scoreboard")
    add("--sweep", nargs="+", action="extend", metavar="KEY=V1,V2",
        help="vary any scenario value, as in power_dbm=5,10,15 or the range power_dbm=5:15:5")
    add("--no-reference", action="store_true",
        help="don't run global for the scoreboard's shares of the optimum")
    add("--jobs", type=int, metavar="N", help="local processes; -1 for every core")
    add("--scheduler", metavar="ADDRESS", help="send the flights to this Dask scheduler")
    add("--resume", nargs="?", const=True, type=Path, metavar="DIR",
        help="fly only what DIR, or --out, still lacks, and any method that was edited")
    add("--shard", metavar="I/N", help="fly only part I of N into --out, as in a job array")
    add("--merge", nargs="+", action="extend", type=Path, metavar="DIR",
        help="join the folders of all shards into --out")

    add = parser.add_argument_group("tables and figures").add_argument
    add("--baseline", metavar="LABEL", help="the method that others are paired with (default: dc)")
    add("--whole-band", action="store_true",
        help="show rates as means over the slots, in bps/Hz of the whole band")
    add("--maths", action="store_true", help="read $...$ in a label as a formula")
    add("--columns", nargs="+", action="extend", type=str.lower, metavar="NAME",
        help=f"those of the LaTeX table, out of {', '.join(COLUMNS)} (default: score gap)")

    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON, with trajectories, in place of the table")
    add("--out", type=Path, metavar="DIR", help="a new folder for flights, tables and plots")
    add("--plot", type=Path, metavar="FILE", help="draw the flights to a .png, .pdf, .svg or .jpg")
    add("--video", type=Path, metavar="FILE", help="write a .gif or .mp4; needs no display")
    add("--export", nargs="+", action="extend", type=Path, metavar="FILE",
        help="write the best legal flight as .plan, .waypoints, .geojson or .csv")
    add("--dataset", metavar="ID",
        help="save the episodes and their bounds as a Minari dataset, such as uav/random-dc-v0")
    add("--render", action="store_true", help="watch the flights in a window")
    # fmt: on
    return parser


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """The flags, with `given` for the names of those that were typed, whatever their values."""
    args = parser().parse_args(argv)
    args.given = [key for key in vars(args) if _is_given(args, key)]
    for key, default in DEFAULTS.items():
        if key not in args.given:
            setattr(args, key, default)
    return args


def sources(args: argparse.Namespace) -> list[str]:
    return list(dict.fromkeys(args.scenario or ["paper-single"]))


def spelled(key: str) -> str:
    return "--" + key.replace("_", "-")


def _is_given(args: argparse.Namespace, key: str) -> bool:
    value = getattr(args, key)
    return value is not None and value is not False and value != []


def refuse(args: argparse.Namespace, mode: str, *others: str) -> None:
    for other in others:
        if _is_given(args, other):
            raise InputError(f"{spelled(mode)} can't be used with {spelled(other)}.")


def check_mode(args: argparse.Namespace) -> None:
    """Refuse every flag that the chosen mode has no use for."""
    for mode, taken in _TAKEN.items():
        if getattr(args, mode):
            usable = (mode, "compile", "plugin", *taken)
            refuse(args, mode, *(key for key in args.given if key not in usable))


def saved_words(args: argparse.Namespace) -> list[str]:
    words = []
    for key in (*_SAVED, *_REPORTED):
        value = getattr(args, key)
        if value is True:
            words.append(spelled(key))
        elif _is_given(args, key):
            values = value if isinstance(value, list) else [value]
            words += [f"{spelled(key)}={each}" for each in values]
    return words


def take_up(args: argparse.Namespace) -> None:
    """Point `--out` at the run to resume. If no work is named, it is that run's or shard's own."""
    if args.resume:
        args.out = folder_to_resume(args.resume, args.out)
    folder = args.merge[0] if args.merge else args.out
    named = any(_is_given(args, key) for key in _WORK)
    if named and not (folder / MANIFEST).exists():  # It was stopped before it began.
        return
    if (saved := read_record(folder)["arguments"]) is None:
        if named:
            return
        raise InputError(f"{folder}: compare() made this run. Call it again, to resume or merge.")
    before = parse(saved)
    # To repeat a flag of the run is no new wish, so it needn't have an effect.
    repeated = [key for key in _SAVED if getattr(args, key) == getattr(before, key)]
    args.given = [key for key in args.given if key not in repeated]
    if named:
        return
    for key in (*_SAVED, *_REPORTED):
        if key not in args.given:
            setattr(args, key, getattr(before, key))
        elif key in _SAVED:
            raise InputError(
                f"{folder}: {spelled(key)} would change this run's flights. Leave it out, or "
                "start a new run with another --out."
            )
    if args.merge:
        args.shard = None
