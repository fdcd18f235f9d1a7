"""The files that a command writes: checked together before the long work, and written after it.

Drawing libraries are loaded only when a picture is asked for.
"""

import argparse
import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path

from uav_bench.reports.tables import MAX_MAPS
from uav_bench.runs.dataset import dataset_folder
from uav_bench.runs.progress import say
from uav_bench.runs.results import Comparison, remarks_on, with_remarks
from uav_env import InputError, Measurement, Scenario
from uav_env.basics.outputs import EVALUATION, NEW_DATASET, check_outputs
from uav_env.inputs.loading import named_files
from uav_env.missions.export import check_export, export_files
from uav_env.missions.fleet import files_of
from uav_env.render.track import Show, Track

_MAX_SHOWS = 1000


def check_all(args: argparse.Namespace, count: int, scenarios: Iterable[Scenario]) -> None:
    """Call it when the inputs have been read. `count` is the number of `scenarios`."""
    if args.export and count > 1:
        raise InputError("--export takes one scenario.")
    files = [path for path in (args.plot, args.video) if path]
    named: set[str] = set()
    exports = []
    if files or args.export:
        for scenario in scenarios:
            named |= named_files(scenario)
            exports += [(scenario, path) for path in args.export or ()]
    files += [file for scenario, path in exports for file in files_of(scenario, path)]
    folders = [(args.out, EVALUATION)] if args.out else []
    if args.dataset:
        folders.append((dataset_folder(args.dataset), NEW_DATASET))
    check_outputs(files, named, folders)
    _check_pictures(args, count)
    for scenario, path in exports:
        check_export(scenario, path)


def _check_pictures(args: argparse.Namespace, count: int) -> None:
    if (args.plot or args.video) and count > MAX_MAPS:
        raise InputError(
            f"--plot and --video take at most {MAX_MAPS} scenarios, and this is {count}. Save them "
            "with --out, then choose some with --replay DIR --scenario NAME."
        )
    if args.plot:
        from uav_bench.reports.figures import check_figure_path

        check_figure_path(args.plot)
    if args.video:
        from uav_env.render.video import check_video_path

        check_video_path(args.video)
    if args.render or args.play:
        from uav_env.render.window import NO_DISPLAY, require_display

        require_display(NO_DISPLAY)


def write_all(
    args: argparse.Namespace, comparisons: Iterable[Comparison], log: Measurement | None = None
) -> None:
    """Export, draw and show the flights as the flags ask. A flown `log` joins the plot."""
    if args.plot or args.video or args.export:  # A user's method may have read more files since.
        scenarios = [each.scenario for each in comparisons]
        check_all(args, len(scenarios), scenarios)
    if args.export:
        _export(args.export, *comparisons)
    if args.plot:
        from uav_bench.reports import figures, maps

        figures.save(maps.flights_figure(list(comparisons), log), args.plot)
        say(f"Wrote {args.plot}")
    if args.video or args.render:
        _animate(args, comparisons)


def _export(paths: Sequence[Path], comparison: Comparison) -> None:
    if (best := comparison.best_legal) is None:
        raise InputError(f"{paths[0]}: not written, as there is no legal flight to export.")
    export_files(comparison.flights[best], paths)
    for path in paths:
        files = ", ".join(map(str, files_of(comparison.scenario, path)))
        say(f"Wrote {best}'s flight to {files}. A pilot must check it before it is flown.")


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
        from uav_env.render.viewer import Viewer, run_window

        run_window(Viewer(shows))


def show_of(comparison: Comparison) -> Show:
    tracks = [
        Track.of_flight(with_remarks(name, remarks_on(each.hindsight, each.shield)), each.flight)
        for name, each in comparison.results.items()
        if each.flight
    ]
    return Show(comparison.scenario, tracks)
