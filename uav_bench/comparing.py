"""`compare`: several methods on the same scenarios, set against the optimum."""

import json
import os
import shutil
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from agents.loading import is_zip
from planners import PlanResult
from uav_bench.reports.board import Board
from uav_bench.reports.columns import scoreboard_columns
from uav_bench.reports.options import COLUMNS, MetricError, Report, one_or_many
from uav_bench.runs.cases import Cases
from uav_bench.runs.methods import AgentMethod, PlannerMethod, methods_of
from uav_bench.runs.naming import has_runs
from uav_bench.runs.plugins import Plugins
from uav_bench.runs.results import OTHER_KEYS, Comparison, Recorded
from uav_bench.runs.run import Run
from uav_bench.runs.saved import ROWS, Command
from uav_bench.runs.workers import open_workers
from uav_env import Flight, InputError
from uav_env.inputs.loading import Sources

DEFAULTS = {"seed": 0, "solver": "ecos", "gap": 0.01, "jobs": 1}


def compare(
    methods: object,
    scenarios: Sources = "paper-single",
    *,
    episodes: int | None = None,
    seed: int = 0,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    changes: Mapping[str, Any] | None = None,
    reference: bool = True,
    solver: str = "ecos",
    gap: float = 0.01,
    time_limit: float | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    plugins: Sequence[str] = (),
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    shard: str | None = None,
    merge: Sequence[str | os.PathLike[str]] = (),
    baseline: str | None = None,
    metrics: Mapping[str, Callable[[Flight], float]] | None = None,
    whole_band: bool = False,
    maths: bool = False,
    columns: Sequence[str] = (),
) -> Board:
    """Fly every method on every scenario, and set their scores against the optimum.

    Args:
        methods: A list, or a dict from labels to methods. Each is one of:

            - a planner's name, such as "dc";
            - a function from a `Scenario` to (N + 1, 2) positions, to a pair of those and an (N, K)
              allocation, or to None. It may be named as "file.py:function";
            - the path of a flight file;
            - "auto", a shipped agent's name, a training run's folder, or an `agents.Agent`;
            - in a dict, a list of those, which are one method's runs with several seeds.

            A name may have parameters, as in "global(gap=0.001)" or "file.py:function(steps=5)".
        scenarios: A preset, a family, a suite, a file or a `Scenario`, or a list of them. A
            list's scenarios share one scoreboard. The default is "paper-single".
        episodes: How many to draw of whatever is random. The default is 1, or a whole suite.
        seed: Chooses those episodes. The default is 0.
        sweep: Values to vary, as in `{"power_dbm": [5, 10]}`. The default is none.
        changes: Values to set in every scenario, as in `Scenario.replace`. The default is none.
        reference: Whether `global` is run for the shares even if it isn't listed. The default is
            True.
        solver: The solver of `dc`'s convex steps. The default is "ecos".
        gap: The relative optimality gap at which `global` stops. The default is 0.01.
        time_limit: The seconds that a built-in planner may take. The default is no limit.
        jobs: The number of local processes. The default is 1.
        scheduler: The address of a Dask scheduler to run on. The default is None.
        plugins: Files that register models, for every process to run. The default is none.
        out: A new folder for flights, tables and plots. By default nothing is kept.
        resume: Whether `out` is a run to complete. A method that was edited since is flown again.
            The default is False.
        shard: The part of the run to fly into `out`, such as "3/20". The default is all of it.
        merge: The folders of all shards, whose flights `out` then gets. The default is none.
        baseline: The label of the method that the others are paired with. The default is "dc".
        metrics: More columns, each a function from a `Flight` to a number. The default is none.
        whole_band: Whether tables and figures show rates as means over the slots, in bps/Hz of the
            whole band. The default is False.
        maths: Whether dollar signs in a label enclose a formula. The default is False.
        columns: Those of the LaTeX table, as in `Board.latex`. The default is the score and gap.

    Returns:
        The `Board` of results.

    Raises:
        InputError: If an argument is invalid or could have no effect, if `out` holds other work,
            if a metric fails, or if a method rests on a module that was edited after this
            program imported it.

    Example:
        >>> import uav_bench
        >>> board = uav_bench.compare(["straight", "detour"], "paper-single", reference=False)
        >>> [(row["method"], row["status"]) for row in board.rows]
        [('straight', 'feasible'), ('detour', 'feasible')]
    """
    loaded = Plugins.loaded(plugins)
    yardstick = PlannerMethod("global", solver.lower(), float(gap), time_limit)
    cases = Cases(scenarios, seed, episodes, sweep, changes, shard)
    if (resume or shard or merge) and not out:
        raise InputError("resume, shard and merge need out, the folder of the run.")
    report = Report(baseline, dict(metrics or {}), whole_band, maths, one_or_many(columns))
    chosen = methods_of(methods, yardstick)
    folder = Path(out) if out else None
    command = Command("uav_bench.compare", None, seed, resume, [*map(Path, one_or_many(merge))])
    hidden = yardstick if reference else None
    run = Run(cases, chosen, hidden, folder, loaded, command, report.identity)
    # A saved run must be resumed with the options that it was given, of use or not.
    if not (resume and run.is_resumed):
        options: dict[str, Any] = {"seed": seed, "episodes": episodes, "solver": yardstick.solver}
        options |= {"gap": gap, "time_limit": time_limit}
        given = {name: value for name, value in options.items() if value != DEFAULTS.get(name)}
        refuse_idle(given, run, spelled=str)
    with run.open_to_retry():
        return completed(run, report, jobs, scheduler)


def is_scoreboard(run: Run) -> bool:
    return run.cases.is_batch or has_runs(run.methods)


def completed(run: Run, report: Report, jobs: int, scheduler: str | None) -> Board:
    """Fly what `run` lacks, and write its reports if it has a folder to keep them in."""
    report.check(run.methods, (each.scenario for each in run.cases))
    if taken := report.metrics and report.metrics.keys() & _built_in_names(run, report.baseline):
        raise InputError(f"The metric {min(taken)!r} has the name of a built-in column.")
    if run.command.shards and run.cases.is_shard:
        raise InputError("A run is either one shard, or merges them all.")
    with open_workers(jobs, scheduler) as workers:
        if run.out:
            run.claim_folder()
        run.complete(workers)
    board = Board(run, is_scoreboard(run), report, run.scratch / ROWS)
    if run.is_finished:  # The board has a copy, as a later run may rewrite the folder's.
        shutil.copy(run.folder / ROWS, run.scratch)
        return board
    try:
        recorded = _recorded(run, report)
        if run.out:
            from uav_bench.reports.folder import write_reports  # Matplotlib loads slowly.

            write_reports(run.out, board, recorded)
        deque(recorded, maxlen=0)
    except MetricError as error:
        run.keep_folder()
        advice = f"Mend it, and pass out={str(run.folder)!r} and resume=True to keep the flights."
        raise InputError(f"{error} {advice}") from error.__cause__
    run.finish()
    return board


def _built_in_names(run: Run, baseline: str | None) -> set[str]:
    """The keys and headers that no metric may take, read from a board with no flight."""
    case = next(iter(run.cases))
    blank = Board([Comparison(case, {"": PlanResult(None)})], True, Report(baseline))
    headers = (column.header for column in scoreboard_columns(blank.entries).values())
    return {*blank.rows[0], *blank.summary[0], *headers, *COLUMNS, *OTHER_KEYS}


def _recorded(run: Run, report: Report) -> Recorded:
    """Scoring a flight again takes long, so its record is saved for every table to read."""
    with (run.scratch / ROWS).open("w", encoding="utf-8") as file:
        for comparison in run:
            rows = report.records(comparison)
            print(json.dumps(rows), file=file)
            yield comparison, rows


def refuse_idle(given: Mapping[str, Any], run: Run, spelled: Callable[[str], str]) -> None:
    """Refuse the `given` options that nothing in `run` would use, as users expect an effect."""
    for name, value in given.items():
        if lack := _lack(name, value, run):
            raise InputError(f"{spelled(name)} has no effect, as {lack}. Leave it out.")


def _lack(name: str, value: Any, run: Run) -> str | None:
    """What the run lacks for this option to count, if anything."""
    agents = [each for each in run.methods.values() if isinstance(each, AgentMethod)]
    match name:
        case "seed" if value != 0 and not run.cases.is_random:
            return "nothing in these scenarios is random"
        case "episodes" if value > 1 and not (run.cases.is_random or run.cases.has_suite):
            return "nothing in these scenarios is random"
        case "solver" if {"dc", "no-nfz"}.isdisjoint(_planners(run, name, value)):
            return "no planner here takes the convex steps of dc"
        case "gap" if "global" not in _planners(run, name, value):
            return "global is not flown with it"
        case "time_limit" if not any(_planners(run, name, value)):
            return "it holds only for built-in planners, and none is flown"
        case "baseline" if not (run.out or is_scoreboard(run)):
            return "only a scoreboard pairs methods, and one scenario has none"
        case "columns" if not run.out:
            return "it is for the LaTeX table that --out writes"
        case "no_shield" | "shield" | "max_users" | "max_zones" if not agents:
            return "no agent is flown"
        case "trust_pickle" if not any(is_zip(Path(each.source.location)) for each in agents):
            return "no agent is a Stable-Baselines3 zip"
    return None


def _planners(run: Run, option: str, value: object) -> Iterable[str]:
    """The built-in planners that run with this `value` of an `option`, once for each flight."""
    for case in run.cases:
        for method in run.methods_on(case):
            if isinstance(method, PlannerMethod) and getattr(method, option) == value:
                yield method.name
                if method.name == "global" and len(case.scenario.ends) > 1:
                    yield "dc"  # For a fleet, global takes dc's steps too.
