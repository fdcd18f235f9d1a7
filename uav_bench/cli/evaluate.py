"""The `uav-evaluate` command: a function for each of its modes."""

import argparse
import json
import shlex
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import asdict, replace
from pathlib import Path

from agents.loading import AgentSource, is_zip
from planners import PLANNERS, PlanResult
from uav_bench.cli import flags
from uav_bench.cli.outputs import check_all, check_count, show_of, write_all
from uav_bench.cli.terminal import BAD_INPUT, exit_code, shield_of
from uav_bench.comparing import completed, refuse_idle
from uav_bench.reports.board import Board
from uav_bench.reports.measurement import measurement_record, measurement_tables
from uav_bench.reports.options import Report
from uav_bench.runs.cases import Cases, parse_sweeps
from uav_bench.runs.dataset import DatasetWriter
from uav_bench.runs.methods import AgentMethod, FlightMethod, Method, PlannerMethod, methods_of
from uav_bench.runs.naming import has_runs, labelled, split_label, split_parameters
from uav_bench.runs.plugins import Plugins
from uav_bench.runs.progress import say
from uav_bench.runs.results import Case, Comparison, write_document
from uav_bench.runs.run import Run
from uav_bench.runs.saved import Command, read_results
from uav_env import CheckReport, InputError, Measurement, check, measure_log
from uav_env.basics.errors import suggest
from uav_env.basics.jit.dispatch import Kernel
from uav_env.basics.outputs import inputs_noted
from uav_env.inputs.account import begin, collected, note
from uav_env.inputs.loading import load
from uav_env.problem import support
from uav_env.problem.suites import is_suite

Args = argparse.Namespace
_NOTICEABLE_S = 0.25
_UNCOMPILED = "Kernels ran uncompiled, so times are longer than usual. --compile makes them exact."
# These modes make an env of their own, in which these flags count even with no agent.
_FOR_ENV = {"play": ("no_shield", "shield"), "dataset": ("seed", "max_users", "max_zones")}


def main(argv: Sequence[str] | None = None) -> int:
    argv = list(sys.argv[1:] if argv is None else argv)
    args = flags.parse(argv)
    args.command = shlex.join(["python", "evaluate.py", *argv])
    # Noting what is read has a small cost, which only a command that replaces files need pay.
    with inputs_noted() if args.plot or args.video or args.export else nullcontext():
        return exit_code(lambda: _main(args, is_bare=argv == ["--compile"]))


def _main(args: Args, is_bare: bool) -> int:
    flags.check_mode(args)
    if args.compile:
        from uav_bench.cli.compiling import compile_kernels

        compile_kernels()
        if is_bare:
            return 0
    args.plugins = Plugins.loaded(args.plugin)
    if args.check:
        return _check(args)
    if args.replay:
        return _replay(args)
    if args.play:
        return _play(args)
    if args.maths and not (args.out or args.plot or args.resume):
        raise InputError("--maths has no effect without --out or --plot. Leave it out.")
    if (args.shard or args.merge) and not (args.out or args.resume):
        raise InputError("--shard and --merge need --out DIR for their flights.")
    if args.resume or args.merge:
        flags.take_up(args)
        flags.check_mode(args)  # The saved flags may have chosen one.
    return _reproduce_paper(args) if args.reproduce_paper else _fly(args)


def _fly(args: Args) -> int:
    cases = _cases(args)
    measured = measure_log(next(iter(cases)).scenario, args.log) if args.log else None
    writer = None if args.dataset is None else _dataset_writer(args)
    methods = _methods(args) or {"dc": "dc"}
    has_seeds = any(isinstance(each, list) for each in methods.values())
    wants_shares = bool(cases.is_batch or has_seeds or args.out or writer) and not args.no_reference
    run = _checked_run(args, methods, wants_shares, cases)
    with run.open_to_retry():
        board = _completed(args, run)
        if measured:
            return _present_log(args, measured, *board.comparisons)
        if Kernel.interpreted_s > _NOTICEABLE_S:
            say(_UNCOMPILED)
        if args.out:
            say(f"Wrote flights, tables and plots to {args.out}")
        code = _present(args, board)
        if writer:
            writer.write(board.comparisons, args.seed, args.command)
    return code


def _dataset_writer(args: Args) -> DatasetWriter:
    """A dataset has one env, which must be able to draw all its episodes again."""
    flags.refuse(args, "dataset", "sweep", "power_dbm", "shard")
    first, *others = flags.sources(args)
    if others or is_suite(first):
        raise InputError("--dataset takes one scenario or family, as a dataset has one env.")
    sizes = {"max_users": args.max_users, "max_zones": args.max_zones}
    return DatasetWriter(args.dataset, load(first), **sizes)


def _play(args: Args) -> int:
    cases = _cases(args)
    scenario = next(iter(cases)).scenario
    has_fleet = bool(scenario.fleet)
    support.check_option(scenario.name, has_fleet, support.PLAY, "Watch it with --render.")
    from uav_bench.cli.play import Game

    run = _checked_run(args, {"global": "global"} | _methods(args), False, cases)
    (comparison,) = _completed(args, run).comparisons
    game = Game(show_of(comparison), shield=shield_of(args))
    game.run()
    if flight := game.flight:
        comparison = replace(comparison, results={"you": PlanResult(flight)} | comparison.results)
    return _present(args, Board([comparison.checked()], is_batch=False))


def _reproduce_paper(args: Args) -> int:
    from uav_bench.paper import reproduction

    if not args.out:
        raise InputError("--reproduce-paper needs --out DIR for its figures.")
    sweep = {"power_dbm": reproduction.POWERS_DBM}
    run = _checked_run(args, reproduction.SCHEMES, True, Cases(reproduction.CASES, sweep=sweep))
    with run.open_to_retry():
        print(reproduction.write_paper(args.out, _completed(args, run)))
    say(f"Wrote the figures and their numbers to {args.out}")
    return 0


def _replay(args: Args) -> int:
    comparisons = read_results(args.replay)
    names = dict.fromkeys(each.scenario.name for each in comparisons)
    for name in args.scenario or []:
        if name not in names:
            raise InputError(f"{args.replay}: no scenario {name!r}. {suggest(name, names)}")
    comparisons = [each for each in comparisons if each.scenario.name in (args.scenario or names)]
    check_count(args, len(comparisons))
    if args.log:
        return _present_log(args, measure_log(comparisons[0].scenario, args.log), *comparisons)
    args.render = args.render or not (args.json or args.plot or args.video or args.export)
    check_all(args, (each.scenario for each in comparisons))
    groups = {each.case.test_set or each.case.group for each in comparisons}
    first = comparisons[0]
    is_batch = len(comparisons) > len(groups) or has_runs(first.results)
    report = _report(args)
    report.check(first.results, (each.scenario for each in comparisons))
    return _present(args, Board(comparisons, is_batch or bool(args.baseline), report))


def _report(args: Args) -> Report:
    return Report(args.baseline, {}, args.whole_band, args.maths, tuple(args.columns or ()))


def _cases(args: Args) -> Cases:
    changes = {} if args.power_dbm is None else {"power_dbm": args.power_dbm}
    sweep = parse_sweeps(args.sweep or [])
    cases = Cases(flags.sources(args), args.seed, args.episodes, sweep, changes, args.shard)
    check_count(args, len(cases))
    return cases


def _checked_run(args: Args, methods: Iterable[object], reference: bool, cases: Cases) -> Run:
    """By now every input has been read, so the outputs can be held against them."""
    yardstick = PlannerMethod("global", args.solver, args.gap, args.time_limit)
    chosen = methods_of(methods, yardstick)
    saved = flags.saved_words(args)
    command = Command(args.command, saved, args.seed, bool(args.resume), args.merge or ())
    hidden = yardstick if reference else None
    run = Run(cases, chosen, hidden, args.out, args.plugins, command, _report(args).identity)
    used_by_env = [key for mode, keys in _FOR_ENV.items() if getattr(args, mode) for key in keys]
    given = {key: getattr(args, key) for key in args.given if key not in used_by_env}
    refuse_idle(given, run, flags.spelled)
    check_all(args, (case.scenario for case in cases))
    return run


def _completed(args: Args, run: Run) -> Board:
    return completed(run, _report(args), args.jobs, args.scheduler)


def _methods(args: Args) -> dict[str, object]:
    """By label. Those that the user gave one label are a list of runs."""
    options = PlannerMethod("dc", args.solver, args.gap, args.time_limit)
    names = dict.fromkeys(n.lower() if n.lower() in PLANNERS else n for n in args.planner or [])
    found = [(label, text, options.for_name(text)) for label, text in map(split_label, names)]
    found += _agents(args)
    for label, name in map(split_label, args.flight or []):
        found.append((label, name, FlightMethod(Path(name).absolute())))
    pairs: list[tuple[str, object]] = []
    for label, name, method in found:
        runs = [each for other, _, each in found if label and other == label]
        pairs.append((label or name, runs if len(runs) > 1 else method))
    return labelled(pairs)


def _agents(args: Args) -> Iterator[tuple[str, str, Method]]:
    """Each agent's label if it was given one, its own name, and the agent."""
    agents = [split_label(each) for each in dict.fromkeys(args.agent or [])]
    statistics = list(args.vec_normalize or [])
    zips = [text for _, text in agents if is_zip(Path(split_parameters(text)[0]))]
    if statistics and len(statistics) != len(zips):
        raise InputError("--vec-normalize takes one file for each SB3 zip in --agent.")
    shared = {key: getattr(args, key) for key in ("max_users", "max_zones")}
    shared = {key: value for key, value in shared.items() if value is not None}
    for label, text in agents:
        name, own = split_parameters(text)
        file = statistics.pop(0) if statistics and text in zips else None
        options = {"shield": shield_of(args)} | shared | own
        method = AgentMethod(AgentSource.of(name, args.trust_pickle, file, options))
        yield label, text if own else method.label, method


def _present(args: Args, board: Board) -> int:
    if args.json:
        entries = board.entries if board.is_batch or args.out else []
        write_document(sys.stdout, board.recorded, lambda: [each.summary for each in entries])
    else:
        for table in board.tables:
            table.show()
    sys.stdout.flush()
    write_all(args, board.comparisons)
    for failure in board.failures:
        say(f"error: {failure}")
    if any(row["status"] == "feasible" for row in board.records):
        return 0
    return BAD_INPUT if board.failures else 1


def _present_log(args: Args, measured: Measurement, comparison: Comparison) -> int:
    method = comparison.best_legal
    if method:
        measured = replace(measured, plan=comparison.flights[method])
    for name, result in comparison.results.items():
        if result.status != "feasible":
            say(f"{name} has no legal flight to compare with. {result.message}".strip())
    record = measurement_record(measured, comparison.scenario, method)
    if args.json:
        print(json.dumps(record, allow_nan=False))
    else:
        for table in measurement_tables(measured, comparison.scenario, record):
            table.show()
    results = {method: comparison.results[method]} if method else {}
    write_all(args, [replace(comparison, results=results)], measured)
    return 0


def _check(args: Args) -> int:
    sources = flags.sources(args)
    check_count(args, len(sources))
    reports = [check(source, args.flight or (), args.seed) for source in sources]
    if args.log:
        reports = [_with_logs(report, args.log) for report in reports]
    check_all(args, [report.scenario for report in reports if report.scenario])
    if args.json:
        rows = [{"files": list(map(asdict, r.files)), "errors": r.errors} for r in reports]
        print(json.dumps({"checks": rows}))
    else:
        print(*reports, sep="\n\n", flush=True)
    comparisons = [
        Comparison(Case(each.scenario), {k: PlanResult(v) for k, v in each.flights.items()})
        for each in reports
        if each.scenario
    ]
    if comparisons:
        write_all(args, comparisons)
    return BAD_INPUT if any(report.errors for report in reports) else 0


def _with_logs(report: CheckReport, paths: list[Path]) -> CheckReport:
    errors = report.errors
    with collected() as files:
        try:
            if report.scenario:
                notes = measure_log(report.scenario, paths).notes
                begin("measurement", report.scenario.name)
                for words in notes:
                    note("result", words)
        except InputError as error:
            errors += (str(error),)
    return replace(report, files=(*report.files, *files), errors=errors)
