"""The `uav-evaluate` command."""

import argparse
import shlex
import sys
import tempfile
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from planners import PlanResult
from uav_bench import flags, tables
from uav_bench.cases import Cases, parse_sweeps
from uav_bench.methods import AgentMethod, Method, PlannerMethod
from uav_bench.pictures import check_pictures, draw_pictures, show_of
from uav_bench.plugins import Plugins
from uav_bench.provenance import versions
from uav_bench.replay import read_results
from uav_bench.results import FAILED, FORMAT, Comparison, write_document
from uav_bench.run import Run
from uav_bench.terminal import BAD_INPUT, exit_code, folder_to_resume, say
from uav_bench.workers import open_workers
from uav_env import InputError, Scenario
from uav_env.errors import counted, suggest
from uav_env.files import check_writable, make_new_folder, read_versioned, write_json
from uav_env.site.export import check_export, export_flight

_MANIFEST = "run.json"
_CHOICES = ("planner", "agent", "scenario", "episodes", "sweep", "power_dbm", "reproduce_paper")
# What decides the flights. --trust-pickle and --plugin are left out: no file may ask for those.
_SAVED = (
    *_CHOICES,
    "seed",
    "solver",
    "gap",
    "time_limit",
    "no_shield",
    "max_users",
    "max_zones",
    "no_reference",
)
_NOT_WITH = {
    "replay": (*(key for key in _CHOICES if key != "scenario"), "play", "resume", "out"),
    "reproduce_paper": (*_CHOICES[:-1], "play", "json", "plot", "video", "render", "export"),
    "play": ("episodes", "sweep", "out", "resume", "render"),
}


def main(argv: Sequence[str] | None = None) -> int:
    argv = list(sys.argv[1:] if argv is None else argv)
    args = flags.parser().parse_args(argv)
    return exit_code(lambda: _main(args, shlex.join(["python", "evaluate.py", *argv])))


def _main(args: argparse.Namespace, command: str) -> int:
    for mode, others in _NOT_WITH.items():
        for other in others:
            if _given(args, mode) and _given(args, other):
                raise InputError(f"--{mode} can't be used with --{other}.".replace("_", "-"))
    (plugins := Plugins.of(args.plugin)).load()
    if args.replay:
        return _replay(args)
    if args.resume:
        _take_up(args)
    cases = _cases(args)
    check_pictures(args, len(cases))
    _check_exports(args, (case.scenario for case in cases))
    with ExitStack() as stack:
        folder = args.out or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        scored = (cases.is_batch or args.out) and not args.no_reference
        run = Run(
            cases, _methods(args), _planner(args, "global") if scored else None, folder, plugins
        )
        with open_workers(args.jobs, args.scheduler) as workers:
            if args.out:
                _claim_folder(args, run, command)
            run.complete(workers)
        if args.reproduce_paper:
            from uav_bench.paper import write_paper

            print(write_paper(folder, run))
            say(f"Wrote the figures and their numbers to {folder}")
            return 0
        return _present(args, _played(args, *run) if args.play else run, cases.is_batch)


def _given(args: argparse.Namespace, key: str) -> bool:
    return getattr(args, key) is not None and getattr(args, key) is not False


def _cases(args: argparse.Namespace) -> Cases:
    if args.reproduce_paper:
        from uav_bench.paper import paper_cases

        if not args.out:
            raise InputError("--reproduce-paper needs --out DIR for its figures.")
        return paper_cases()
    power = {} if args.power_dbm is None else {"power_dbm": args.power_dbm}
    sources = args.scenario or ["paper-single"]
    cases = Cases(sources, args.seed, args.episodes, parse_sweeps(args.sweep or []), power)
    if args.play and len(cases) > 1:
        raise InputError("--play takes one scenario.")
    if (args.episodes or 1) > 1 and not cases.is_batch:
        say("Nothing in these scenarios is random, so each is flown once.")
    return cases


def _planner(args: argparse.Namespace, name: str) -> PlannerMethod:
    return PlannerMethod(name, args.solver, args.gap, args.time_limit)


def _methods(args: argparse.Namespace) -> list[Method]:
    names = args.planner or ([] if args.agent or args.play else ["dc"])
    if args.reproduce_paper:
        from uav_bench.paper import SCHEMES

        names = SCHEMES
    planners = [_planner(args, n) for n in dict.fromkeys([*["global"] * args.play, *names])]
    options = args.trust_pickle, not args.no_shield, args.max_users, args.max_zones
    _planner(args, "global")  # Checks --gap and --time-limit, even if nothing uses them.
    return [
        *planners,
        *(AgentMethod.of(each, *options) for each in dict.fromkeys(args.agent or [])),
    ]


def _take_up(args: argparse.Namespace) -> None:
    """Point `--out` at the run to resume. If no work is named, it is that run's own."""
    args.out = folder = folder_to_resume(args.resume, args.out)
    named = any(_given(args, key) for key in _CHOICES)
    if named and not (folder / _MANIFEST).exists():  # It was stopped before it began.
        args.resume = None
        return
    saved = read_versioned(folder / _MANIFEST, "a run's record", FORMAT, 4).get("arguments")
    if not isinstance(saved, list) or not all(isinstance(word, str) for word in saved):
        raise InputError(f"{folder / _MANIFEST}: not the record of an evaluation.")
    if not named:
        before = flags.parser().parse_args(saved)
        for key in _SAVED:
            setattr(args, key, getattr(before, key))


def _claim_folder(args: argparse.Namespace, run: Run, command: str) -> None:
    if args.resume:
        run.check_folder()
        check_writable(args.out / _MANIFEST)
    else:
        make_new_folder(args.out, "Choose another --out, or add --resume.")
    words = []
    for key in (key for key in _SAVED if _given(args, key)):
        flag, value = "--" + key.replace("_", "-"), getattr(args, key)
        values = value if isinstance(value, list) else [value]
        words += [flag] if value is True else [f"{flag}={each}" for each in values]
    record = {"format": FORMAT, "command": command, "arguments": words, "seed": args.seed}
    write_json(args.out / _MANIFEST, record | {"versions": versions()})


def _replay(args: argparse.Namespace) -> int:
    comparisons = read_results(args.replay)
    names = dict.fromkeys(each.scenario.name for each in comparisons)
    for name in args.scenario or []:
        if name not in names:
            raise InputError(f"{args.replay}: no scenario {name!r}. {suggest(name, names)}")
    comparisons = [each for each in comparisons if each.scenario.name in (args.scenario or names)]
    args.render = args.render or not (args.json or args.plot or args.video or args.export)
    check_pictures(args, len(comparisons))
    _check_exports(args, (each.scenario for each in comparisons))
    return _present(args, comparisons, len(comparisons) > len({c.case.group for c in comparisons}))


def _played(args: argparse.Namespace, comparison: Comparison) -> list[Comparison]:
    from uav_env.render.play import play

    if flight := play(show_of(comparison), shield=not args.no_shield):
        comparison = replace(comparison, results={"you": PlanResult(flight)} | comparison.results)
    return [comparison.checked()]


def _present(args: argparse.Namespace, comparisons: Iterable[Comparison], batch: bool) -> int:
    entries = []
    if batch or args.out:
        from uav_bench.scoreboard import scoreboard

        entries = scoreboard(comparisons)
    if args.out:
        from uav_bench.reports import write_reports

        write_reports(args.out, comparisons, entries)
        say(f"Wrote flights, tables and plots to {args.out}")
    if args.json:
        extra = {"scoreboard": [entry.summary for entry in entries]} if entries else {}
        write_document(sys.stdout, comparisons, extra)
    elif batch:
        tables.print_scoreboard(entries)
    else:
        for comparison in comparisons:
            tables.print_comparison(comparison)
    sys.stdout.flush()
    if args.export:
        _export(args.export, *comparisons)
    draw_pictures(args, comparisons)
    return _verdict(comparisons)


def _check_exports(args: argparse.Namespace, scenarios: Iterable[Scenario]) -> None:
    for number, scenario in enumerate(scenarios if args.export else ()):
        if number:
            raise InputError("--export takes one scenario.")
        for path in args.export:
            check_export(scenario, path)


def _export(paths: Sequence[Path], comparison: Comparison) -> None:
    legal = {name: flight for name, flight in comparison.flights.items() if flight.feasible}
    if not legal:
        raise InputError(f"{paths[0]}: not written, as there is no legal flight to export.")
    best = max(legal, key=lambda name: legal[name].score)
    for path in paths:
        export_flight(legal[best], path)
        say(f"Wrote {best}'s flight to {path}. A pilot must check it before it is flown.")


def _verdict(comparisons: Iterable[Comparison]) -> int:
    legal, failures = False, Counter[str]()
    first: dict[str, str] = {}
    for name, result in (item for each in comparisons for item in each.results.items()):
        legal |= result.status == "feasible"
        if result.message.startswith(FAILED):
            failures[name] += 1
            first.setdefault(name, result.message.removeprefix(FAILED))
    for name, count in failures.items():
        say(f"error: {name} failed on {counted(count, 'scenario')}: {first[name]}")
    return 0 if legal else BAD_INPUT if failures else 1
