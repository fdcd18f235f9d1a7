"""`compare`: several methods on the same scenarios, set against the optimum."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from uav_bench.reports.board import Board
from uav_bench.runs.cases import Cases
from uav_bench.runs.choosing import methods_of
from uav_bench.runs.methods import PlannerMethod
from uav_bench.runs.plugins import Plugins
from uav_bench.runs.run import Run
from uav_bench.runs.workers import open_workers
from uav_env import InputError
from uav_env.inputs.loading import Source


def compare(
    methods: Any,
    scenarios: Source | Sequence[Source] | Cases = "paper-single",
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
    """Fly every method on every scenario, and return the `Board` of results.

    `methods` is a list, or a dict from labels to methods. Each is one of:
    - a planner's name, such as "dc";
    - a function from a `Scenario` to (N + 1, 2) positions, to a pair of those and an (N, K)
      allocation, or to None. It may be named as "file.py:function";
    - the path of a flight file;
    - a shipped agent's name, a training run's folder, or an `agents.Agent`.

    `scenarios` are presets, families, suites, files or `Scenario`s. `sweep` gives values to vary,
    as in {"power_dbm": [5, 10]}, and `changes` sets values in all. With `reference`, `global` is
    run for the optimum even if it isn't listed. `plugins` are files that register models, for
    workers to run. `out` is a new folder for flights, tables and plots, or with `resume`, one to
    complete. The other arguments are the command line's flags.
    """
    (loaded := Plugins.of(plugins)).load()
    yardstick = PlannerMethod("global", solver.lower(), float(gap), time_limit)
    # The command line has read its scenarios already, to check its outputs against them.
    cases = (
        scenarios
        if isinstance(scenarios, Cases)
        else Cases(scenarios, seed, episodes, sweep, changes)
    )
    if resume and out is None:
        raise InputError("resume=True needs out, the folder of the run.")
    folder = Path(out or tempfile.mkdtemp(prefix="uav-ofdma-"))
    run = Run(
        cases, methods_of(methods, yardstick), yardstick if reference else None, folder, loaded
    )
    if out is None:  # The board reads its flights from there, so that memory stays flat.
        weakref.finalize(run, shutil.rmtree, folder, ignore_errors=True)
    with open_workers(jobs, scheduler) as workers:
        if out is not None:
            run.claim_folder(resume, seed)
        run.complete(workers)
    board = Board(run, cases.is_batch)
    if out is not None:
        board.write(folder)
    return board
