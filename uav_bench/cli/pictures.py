"""`--plot`, `--video` and `--render`. Drawing libraries are loaded only when asked for."""

import argparse
import itertools
from collections.abc import Iterable

from planners import PlanResult
from uav_bench.reports.tables import MAX_MAPS
from uav_bench.runs.progress import say
from uav_bench.runs.results import Comparison, remarks_on
from uav_env import InputError
from uav_env.render.track import Show, Track

_MAX_SHOWS = 1000


def check_pictures(args: argparse.Namespace, count: int) -> None:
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


def draw_pictures(args: argparse.Namespace, comparisons: Iterable[Comparison]) -> None:
    if args.plot:
        from uav_bench.reports import figures

        figures.save(figures.flights_figure(list(comparisons)), args.plot)
        say(f"Wrote {args.plot}")
    if not (args.video or args.render):
        return
    flown = itertools.islice((each for each in comparisons if each.flights), _MAX_SHOWS)
    if not (shows := [show_of(each) for each in flown]):
        say("There is no flight to show.")
        return
    if args.video:
        from uav_env.render.video import write_video

        write_video(shows, args.video)
        say(f"Wrote {args.video}")
    if args.render:
        from uav_env.render.viewer import watch

        watch(shows)


def show_of(comparison: Comparison) -> Show:
    tracks = [
        Track.of_flight(_label(name, comparison.results[name]), flight)
        for name, flight in comparison.flights.items()
    ]
    return Show(comparison.scenario, tracks)


def _label(name: str, result: PlanResult) -> str:
    return name + "".join(f" ({remark})" for remark in remarks_on(result.hindsight, result.shield))
