"""`--log`: a measured log beside the best legal plan, as text, as JSON or as a map."""

import argparse
import json
from dataclasses import replace

from uav_bench.cli.outputs import write_all
from uav_bench.reports.measurement import measurement_record, measurement_tables
from uav_bench.runs.progress import say
from uav_bench.runs.results import Comparison
from uav_env import Measurement


def present_log(args: argparse.Namespace, measured: Measurement, comparison: Comparison) -> int:
    scenario = comparison.scenario
    method = comparison.best_legal
    if method:
        measured = replace(measured, plan=comparison.flights[method])
    for name, result in comparison.results.items():
        if result.status != "feasible":
            say(f"{name} has no legal flight to compare with. {result.message}".strip())
    if args.json:
        print(json.dumps(measurement_record(measured, scenario, method), allow_nan=False))
    else:
        for table in measurement_tables(measured, scenario, method):
            table.show()
    results = {method: comparison.results[method]} if method else {}
    write_all(args, [replace(comparison, results=results)], measured)
    return 0
