"""`--check`: how each file was understood, as text, as JSON or as a map."""

import argparse
import json
from dataclasses import asdict, replace
from pathlib import Path

from planners import PlanResult
from uav_bench.cli import flags
from uav_bench.cli.outputs import check_all
from uav_bench.cli.terminal import BAD_INPUT
from uav_bench.runs.progress import say
from uav_bench.runs.results import Case, Comparison
from uav_env import CheckReport, InputError, check, measure_log
from uav_env.inputs.file_report import begin, collected, note


def check_files(args: argparse.Namespace) -> int:
    sources = flags.sources(args)
    reports = [check(source, args.flight or (), args.seed) for source in sources]
    if args.log:
        reports = [_with_logs(report, args.log) for report in reports]
    check_all(args, len(sources), [report.scenario for report in reports if report.scenario])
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
    if args.plot and comparisons:
        from uav_bench.reports import figures, maps

        figures.save(maps.inputs_figure(comparisons), args.plot)
        say(f"Wrote {args.plot}")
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
