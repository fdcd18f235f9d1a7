"""The `uav-train` command."""

import argparse
import itertools
import json
import re
import shlex
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from agents.policies.sb3_zips import require_rl
from agents.training import recipes
from uav_bench.cli.terminal import VERSION, add_shield_flags, exit_code, folder_to_resume, shield_of
from uav_bench.runs.plugins import Plugins
from uav_bench.runs.progress import progress_bar, say
from uav_bench.runs.saved import versions
from uav_env import InputError
from uav_env.basics.files import make_new_folder, read_versioned
from uav_env.basics.outputs import check_owners
from uav_env.inputs.loading import load_all

if TYPE_CHECKING:
    from agents.training.run import Run

_EPILOG = """\
examples:
  %(prog)s
  %(prog)s --algo ppo --scenario random --seed 0 --out runs/ppo
  %(prog)s --algo sac --set learning_rate=3e-4 layers=[256,256]
  %(prog)s --scenario random-fair --teacher global
  %(prog)s --resume runs/ppo --steps 8e6"""


def _count(text: str) -> int:
    return int(float(text)) if re.fullmatch(r"[\d.]+e\d\d?", text.lower()) else int(text)


def parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description="Train an agent with Stable-Baselines3, and score it beside dc and global.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("--version", action="version", version=VERSION)
    add("--algo", type=str.lower, choices=recipes.ALGORITHMS, help="the algorithm (default: ppo)")
    add("--scenario", nargs="+", action="extend", metavar="NAME_OR_FILE",
        help="presets, suites or TOML files to draw from (default: paper-single)")  # fmt: skip
    add("--seed", type=int, help="the seed of the weights and the episodes (default: 0)")
    add("--steps", type=_count, help="environment steps in all, such as 2e6 (default: tuned)")
    add("--out", type=Path, metavar="DIR", help="a new folder for the run (default: under runs/)")
    add("--resume", nargs="?", const=True, type=Path, metavar="DIR",
        help="go on with the run in DIR, or in --out, from its last checkpoint")  # fmt: skip
    add("--plugin", nargs="+", action="extend", default=[], metavar="MODULE",
        help="a module or .py file to run first, which registers models")  # fmt: skip
    add("--teacher", type=str.lower, metavar="PLANNER",
        help="a planner, such as global, to imitate by DAgger before PPO")  # fmt: skip
    add("--device", default="cpu", help="a torch device, or auto (default: cpu)")
    add_shield_flags(parser, "train")
    add("--set", nargs="+", action="extend", metavar="KEY=VALUE",
        help="hyperparameters, such as width=64 or learning_rate=3e-4")  # fmt: skip
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    args = parser().parse_args(argv)
    return exit_code(lambda: _run(args, shlex.join(["python", "train.py", *argv])))


def _run(args: argparse.Namespace, command: str) -> int:
    require_rl()
    Plugins.loaded(args.plugin)
    from uav_bench.reports.training import report

    run = _resumed(args) if args.resume else new_run(args, command)
    say(f"Training {run.settings.algo} on {run.title} in {run.folder}")
    with progress_bar(run.settings.steps, "steps") as show:
        run.train(lambda done: show(done, f"score {run.curve[-1].score:.5g}" if run.curve else ""))
    report(run)
    return 0


def new_run(args: argparse.Namespace, command: str) -> "Run":
    """The run that the flags ask for, with its folder made."""
    from agents.training.algorithms import accepted_keys
    from agents.training.run import Run

    algo = args.algo or "ppo"
    sources = load_all(args.scenario or "paper-single")
    dumps = [source.model_dump(mode="json") for source in sources]
    overrides = _overrides(args)
    values = recipes.hyperparameters(algo, sources, overrides, accepted_keys(algo), args.teacher)
    data = {
        "algo": algo,
        "seed": args.seed or 0,
        "steps": recipes.default_steps(algo, sources, values) if args.steps is None else args.steps,
        "shield": shield_of(args),
        "teacher": args.teacher,
        "hyperparameters": values,
        "scenario": dumps if len(dumps) > 1 else dumps[0],
        "command": command,
        "versions": versions(),
    }
    settings = recipes.Settings.parse(data, "training")
    run = Run(settings, args.out or Path("runs"), args.device)
    # Building a run takes seconds, in which another may start. So the folder is taken only now.
    run.folder = args.out or _free_folder(f"{algo}-{run.title[:40]}")
    check_owners(run.folder)
    make_new_folder(run.folder, "Choose another --out, or --resume the training in it.")
    return run


def _free_folder(name: str) -> Path:
    stem = re.sub(r"[^\w-]+", "-", name)
    Path("runs").mkdir(exist_ok=True)
    for number in itertools.count(1):
        folder = Path("runs", f"{stem}-{number}")
        with suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def _resumed(args: argparse.Namespace) -> "Run":
    from agents.training.run import SETTINGS, Run

    folder = folder_to_resume(args.resume, args.out)
    data = read_versioned(folder / SETTINGS, "a training run", recipes.FORMAT, max_mb=256)
    if "hyperparameters" not in data:
        raise InputError(f"{folder}: this is no training run. evaluate.py resumes its own runs.")
    steps = {} if args.steps is None else {"steps": args.steps}
    settings = recipes.Settings.parse(data | steps, folder / SETTINGS)
    run = Run(settings, folder, args.device)
    same = {
        "--algo": args.algo in (None, settings.algo),
        "--seed": args.seed in (None, settings.seed),
        "--teacher": args.teacher in (None, settings.teacher),
        "--no-shield": not (args.no_shield and settings.shield),
        "--shield": args.shield in (None, settings.shield),
        "--set": settings.hyperparameters | _overrides(args) == settings.hyperparameters,
        "--scenario": args.scenario is None or load_all(args.scenario) == run.sources,
    }
    if changed := [flag for flag in same if not same[flag]]:
        raise InputError(f"{folder}: this run was started with another {changed[0]}. Leave it out.")
    run.resume()
    done = run.curve[-1].steps if run.curve else 0
    if args.steps not in (None, data.get("steps")) and args.steps <= done:
        raise InputError(f"{folder}: it has {done:,} steps already, and --steps counts them too.")
    return run


def _overrides(args: argparse.Namespace) -> dict[str, Any]:
    values = {}
    for item in args.set or []:
        key, equals, text = item.partition("=")
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, not {item!r}.")
        try:
            values[key] = json.loads(text.lower(), parse_constant=str)
        except ValueError:
            values[key] = text
    return values
