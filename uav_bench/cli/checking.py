"""`--check`: how each file was understood, as text, as JSON or as a map."""

import argparse
import json
from dataclasses import asdict

from planners import PlanResult
from uav_bench.cli.outputs import check_all
from uav_bench.cli.terminal import BAD_INPUT
from uav_bench.runs.progress import say
from uav_bench.runs.results import Case, Comparison
from uav_env import check


def check_files(args: argparse.Namespace) -> int:
    sources = list(dict.fromkeys(args.scenario or ["paper-single"]))
    reports = [check(source, args.flight or (), args.seed) for source in sources]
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
        from uav_bench.reports import figures

        figures.save(figures.inputs_figure(comparisons), args.plot)
        say(f"Wrote {args.plot}")
    return BAD_INPUT if any(report.errors for report in reports) else 0
