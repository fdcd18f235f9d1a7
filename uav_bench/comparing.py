"""`compare`: several methods on the same scenarios, set against the optimum."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from agents.loading import is_zip
from uav_bench.reports.board import Board
from uav_bench.runs.cases import Cases
from uav_bench.runs.methods import AgentMethod, PlannerMethod, methods_of
from uav_bench.runs.plugins import Plugins
from uav_bench.runs.run import Run
from uav_bench.runs.saved import MANIFEST, Command
from uav_bench.runs.workers import open_workers
from uav_env import InputError
from uav_env.inputs.loading import Source

DEFAULTS = {"seed": 0, "solver": "ecos", "gap": 0.01, "jobs": 1}


def compare(
    methods: object,
    scenarios: Source | Sequence[Source] = "paper-single",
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
) -> Board:
    """Fly every method on every scenario, and set their scores against the optimum.

    Args:
        methods: A list, or a dict from labels to methods. Each is one of:

            - a planner's name, such as "dc";
            - a function from a `Scenario` to (N + 1, 2) positions, to a pair of those and an (N, K)
              allocation, or to None. It may be named as "file.py:function";
            - the path of a flight file;
            - "auto", a shipped agent's name, a training run's folder, or an `agents.Agent`.

        scenarios: A preset, a family, a suite, a file or a `Scenario`, or a list of them. The
            default is "paper-single".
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
        resume: Whether `out` is an unfinished run to complete. The default is False.

    Returns:
        The `Board` of results.

    Raises:
        InputError: If an argument is invalid or could have no effect, if `out` holds other work,
            or if a method rests on a module that was edited after this program imported it.

    Example:
        >>> import uav_bench
        >>> board = uav_bench.compare(["straight", "detour"], "paper-single", reference=False)
        >>> [(row["method"], row["status"]) for row in board.rows]
        [('straight', 'feasible'), ('detour', 'feasible')]
    """
    loaded = Plugins.loaded(plugins)
    yardstick = PlannerMethod("global", solver.lower(), float(gap), time_limit)
    cases = Cases(scenarios, seed, episodes, sweep, changes)
    if resume and out is None:
        raise InputError("resume=True needs out, the folder of the run.")
    chosen = methods_of(methods, yardstick)
    folder = Path(out) if out else None
    run = Run(cases, chosen, yardstick if reference else None, folder, loaded)
    # A saved run must be resumed with the options that it was given, of use or not.
    if not (resume and folder and (folder / MANIFEST).exists()):
        options: dict[str, Any] = {"seed": seed, "episodes": episodes, "solver": yardstick.solver}
        options |= {"gap": gap, "time_limit": time_limit}
        given = {name: value for name, value in options.items() if value != DEFAULTS.get(name)}
        refuse_idle(given, run, spelled=str)
    with run.open_to_retry():
        return completed(run, Command("uav_bench.compare", None, seed), jobs, scheduler, resume)


def completed(run: Run, command: Command, jobs: int, scheduler: str | None, resume: bool) -> Board:
    """Fly what `run` lacks, and write its reports if it has a folder to keep them in."""
    with open_workers(jobs, scheduler) as workers:
        if run.out:
            run.claim_folder(resume, command)
        run.complete(workers)
    board = Board(run, run.cases.is_batch)
    if run.out:
        from uav_bench.reports.folder import write_reports  # Matplotlib loads slowly.

        write_reports(run.out, board)
    return board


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
        case "solver" if {"dc", "no-nfz"}.isdisjoint(_planners(run)):
            return "no planner here takes the convex steps of dc"
        case "gap" if "global" not in _planners(run):
            return "global is not flown"
        case "time_limit" if not any(_planners(run)):
            return "it holds only for built-in planners, and none is flown"
        case "no_shield" | "max_users" | "max_zones" if not agents:
            return "no agent is flown"
        case "trust_pickle" if not any(is_zip(Path(each.source.location)) for each in agents):
            return "no agent is a Stable-Baselines3 zip"
    return None


def _planners(run: Run) -> Iterable[str]:
    """The built-in planners that run, once for each flight."""
    for case in run.cases:
        for method in run.methods_on(case):
            if isinstance(method, PlannerMethod):
                yield method.name
                if method.name == "global" and len(case.scenario.ends) > 1:
                    yield "dc"  # For a fleet, global takes dc's steps too.
