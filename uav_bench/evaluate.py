"""The `uav-evaluate` command."""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path

import planners
from planners.registry import SOLVERS
from uav_bench.methods import AgentMethod, Method, PlannerMethod
from uav_bench.results import Comparison, document
from uav_bench.tables import print_comparison
from uav_bench.terminal import exit_code, progress_line, say
from uav_env import InputError, Scenario, load_scenario
from uav_env.presets import PRESETS

_EPILOG = """\
planners:
  dc        the paper's D.C. optimiser (Algorithms 2 and 3)
  global    the best flight, with a bound on any other, or a proof that there is none
  straight  start to end at constant speed, whatever is in the way
  detour    round the zones via the users' centroid, at constant speed
  no-nfz    dc with the zones removed: a reference, illegal where it crosses one

examples:
  %(prog)s --planner dc
  %(prog)s --planner dc detour straight --scenario paper-multi --plot flight.png
  %(prog)s --scenario site.toml --power-dbm 7 --json

exit code: 0 if any flight is legal, 1 if none is, 2 for bad input"""


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description="Plan UAV flights that serve ground users round no-fly zones, and score them.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument_group("what to run").add_argument
    add("--planner", nargs="+", action="extend", type=str.lower, choices=planners.PLANNERS,
        metavar="NAME", help="planners, from the list below (default: dc)")  # fmt: skip
    add("--agent", nargs="+", action="extend", metavar="AGENT",
        help="pretrained, a run folder, module:function or an SB3 zip")  # fmt: skip
    add("--scenario", nargs="+", action="extend", metavar="NAME_OR_FILE",
        help=f"TOML files or presets: {', '.join(PRESETS)} (default: paper-single)")  # fmt: skip
    add("--seed", type=int, default=0, help="which layout a family such as random draws")
    add("--power-dbm", type=float, metavar="DBM", help="replace the power per subcarrier")
    add("--solver", type=str.lower, choices=SOLVERS, default="ecos",
        help="dc's first solver; Clarabel is the fallback (default: ecos)")  # fmt: skip
    add("--gap", type=float, default=0.01,
        help="global's certified gap, (bound - throughput) / bound (default: 0.01)")  # fmt: skip
    add("--time-limit", type=float, metavar="SECONDS",
        help="end global early, with its best flight and true gap")  # fmt: skip
    add = parser.add_argument_group("agents").add_argument
    add("--trust-pickle", action="store_true",
        help="open SB3 zips, which can run any code: only for files you trust")  # fmt: skip
    add("--no-shield", action="store_true", help="fly agents' actions as they are given")
    add("--max-users", type=int, metavar="K", help="pad the observation to K users")
    add("--max-zones", type=int, metavar="M", help="pad or cut the observation to M zones")
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON, with trajectories, in place of the table")
    add("--plot", type=Path, metavar="FILE", help="draw the flights to a .png, .pdf or .svg file")
    add("--render", action="store_true", help="watch the flights in a window")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    return exit_code(lambda: _run(args))


def _run(args: argparse.Namespace) -> int:
    scenarios = [load_scenario(source, args.seed) for source in args.scenario or ["paper-single"]]
    if args.power_dbm is not None:
        scenarios = [scenario.replace(power_dbm=args.power_dbm) for scenario in scenarios]
    _check_outputs(args, len(scenarios))
    methods = _methods(args)
    for method in methods:
        method.check(scenarios)
    comparisons = []
    for scenario in scenarios:
        comparisons.append(_compare(scenario, methods))
        if not args.json:
            print_comparison(comparisons[-1])
    if args.json:
        print(json.dumps(document(comparisons), allow_nan=False), flush=True)
    _draw(args, comparisons)
    results = (result for each in comparisons for result in each.results.values())
    return 0 if any(result.status == "feasible" for result in results) else 1


def _methods(args: argparse.Namespace) -> list[Method]:
    names = dict.fromkeys(args.planner or ([] if args.agent else ["dc"]))
    methods: list[Method] = [
        PlannerMethod(name, args.solver, args.gap, args.time_limit) for name in names
    ]
    for source in dict.fromkeys(args.agent or []):
        name = f"{source} (agent)" if source in planners.PLANNERS else source
        methods.append(
            AgentMethod(
                name, source, args.trust_pickle, not args.no_shield, args.max_users, args.max_zones
            )
        )
    return methods


def _compare(scenario: Scenario, methods: list[Method]) -> Comparison:
    results = {}
    with progress_line() as show:
        for method in methods:

            def progress(words: str, name: str = method.name) -> None:
                show(f"{scenario.name}, {name}: {words}")

            progress("starting")
            results[method.name] = method.run(scenario, progress)
    return Comparison(scenario, results)


def _check_outputs(args: argparse.Namespace, scenario_count: int) -> None:
    if args.plot:
        from uav_bench import figures

        if scenario_count > figures.MAX_MAPS:
            raise InputError(f"--plot draws at most {figures.MAX_MAPS} scenarios in one figure.")
        figures.check_figure_path(args.plot)
    if args.render:
        from uav_env.render import viewer, window

        window.require_display(viewer.NO_DISPLAY)


def _draw(args: argparse.Namespace, comparisons: list[Comparison]) -> None:
    if args.plot:
        from uav_bench import figures

        figures.save(figures.flights_figure(comparisons), args.plot)
        say(f"Wrote {args.plot}")
    if args.render and (flown := [each for each in comparisons if each.flights]):
        from uav_env.render.track import Track
        from uav_env.render.viewer import watch

        watch(
            [
                (each.scenario, [Track.of_flight(*item) for item in each.flights.items()])
                for each in flown
            ]
        )
