"""The files that a command writes: checked together before the long work, and written after it.

Drawing libraries are loaded only when a picture is asked for.
"""

import argparse
import itertools
from collections.abc import Iterable

from uav_bench.reports.tables import MAX_MAPS
from uav_bench.runs.dataset import dataset_folder
from uav_bench.runs.progress import say
from uav_bench.runs.results import Comparison, method_label
from uav_env import InputError, Measurement, Scenario
from uav_env.basics.files import check_writable
from uav_env.basics.outputs import EVALUATION, NEW_DATASET, check_outputs
from uav_env.inputs.loading import named_files
from uav_env.missions.export import check_export, export_files
from uav_env.missions.fleet import files_of
from uav_env.render.track import Show, Track

_SUFFIXES = {"figure": (".png", ".pdf", ".svg", ".jpg", ".jpeg"), "video": (".gif", ".mp4")}
_MAX_SHOWS = 1000
_MOST_SCENARIOS = {"export": 1, "log": 1, "play": 1, "plot": MAX_MAPS, "video": MAX_MAPS}


def check_count(args: argparse.Namespace, count: int) -> None:
    for flag, most in _MOST_SCENARIOS.items():
        if getattr(args, flag) and count > most:
            limit = f"at most {most} scenarios" if most > 1 else "one scenario"
            raise InputError(
                f"--{flag} takes {limit}, and here are {count}. Choose by --scenario, which also "
                "picks from a run that --out saved, with --replay DIR."
            )


def check_all(args: argparse.Namespace, scenarios: Iterable[Scenario]) -> None:
    """Call it when the inputs have been read."""
    pictures = {kind: path for kind, path in [("figure", args.plot), ("video", args.video)] if path}
    files = list(pictures.values())
    scenarios = list(scenarios) if files or args.export else []
    exports = list(itertools.product(scenarios, args.export or ()))
    files += [file for scenario, path in exports for file in files_of(scenario, path)]
    folders = [(args.out, EVALUATION)] if args.out else []
    if args.dataset:
        folders.append((dataset_folder(args.dataset), NEW_DATASET))
    check_outputs(files, (name for each in scenarios for name in named_files(each)), folders)
    for scenario, path in exports:
        check_export(scenario, path)
    for kind, path in pictures.items():
        if path.suffix.lower() not in _SUFFIXES[kind]:
            raise InputError(f"{path}: a {kind}'s name must end in {', '.join(_SUFFIXES[kind])}.")
        check_writable(path)
    if args.render or args.play:
        from uav_env.render.viewer import require_display

        require_display()


def write_all(
    args: argparse.Namespace, comparisons: Iterable[Comparison], log: Measurement | None = None
) -> None:
    """Export, draw and show the flights as the flags ask. A flown `log` joins the plot."""
    if args.plot or args.video or args.export:  # A user's method may have read more files since.
        check_all(args, (each.scenario for each in comparisons))
    if args.export:
        (comparison,) = comparisons
        if (best := comparison.best_legal) is None:
            raise InputError(f"{args.export[0]}: not written, as there is no legal flight.")
        export_files(comparison.flights[best], args.export)
        for path in args.export:
            files = ", ".join(map(str, files_of(comparison.scenario, path)))
            say(f"Wrote {best}'s flight to {files}. A pilot must check it before it is flown.")
    if args.plot:
        from uav_bench.reports import figures, maps

        figure = maps.flights_figure(list(comparisons), log, args.check, args.maths)
        figures.save(figure, args.plot)
        say(f"Wrote {args.plot}")
    if args.video or args.render:
        _animate(args, comparisons)


def _animate(args: argparse.Namespace, comparisons: Iterable[Comparison]) -> None:
    flown = itertools.islice((each for each in comparisons if each.flights), _MAX_SHOWS)
    if not (shows := [show_of(each) for each in flown]):
        say("There is no flight to show.")
        return
    if args.video:
        from uav_env.render.video import write_video

        write_video(shows, args.video)
        say(f"Wrote {args.video}")
    if args.render:
        from uav_env.render.viewer import Viewer

        Viewer(shows).run()


def show_of(comparison: Comparison) -> Show:
    tracks = []
    for name, result in comparison.results.items():
        if result.flight:
            row = {"method": name, "hindsight": result.hindsight, "shield": result.shield}
            tracks.append(Track.of_flight(method_label(row), result.flight))
    return Show(comparison.scenario, tracks)
