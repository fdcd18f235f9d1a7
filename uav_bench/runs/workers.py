"""Where flights are flown: in this process, in local ones, or on a Dask cluster."""

import importlib.util
import itertools
import multiprocessing
import os
import signal
import sys
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from functools import cache, partial
from multiprocessing.connection import Connection
from pickle import PicklingError
from typing import TYPE_CHECKING

from planners import PlanResult
from planners.result import Progress
from uav_bench.runs.methods import Method, one_line
from uav_bench.runs.plugins import Plugins
from uav_bench.runs.results import FAILED, Row, outcome
from uav_env import InputError, Scenario
from uav_env.basics.errors import require_extra
from uav_env.basics.user_code import LOADING, UserCode, forget_inherited

if TYPE_CHECKING:
    from distributed import Client

CODE = "code"  # Under this key, a saved flight lists the user's modules that it was flown with.
_CONNECT_S = 5
_PROCESS = uuid.uuid4()
_KEPT = "With --out, finished flights are kept for --resume."


@dataclass(frozen=True)
class Task:
    """One flight to be flown. Its `key` is a digest of what decides it, but for imported code."""

    key: str
    label_key: str  # As `key`, but it knows a user's method by its label, and so survives an edit.
    method: Method
    scenario: Scenario
    plugins: Plugins

    def codes(self) -> dict[str, UserCode]:
        """The user's code that the flight rests on, by its role."""
        with LOADING:
            codes = {"models": self.plugins.code_for(self.scenario), "method": self.method.code()}
        return {role: code for role, code in codes.items() if code}

    @contextmanager
    def running(self) -> Iterator[dict[str, UserCode]]:
        with ExitStack() as stack:
            yield {role: stack.enter_context(code.running()) for role, code in self.codes().items()}


def attempt(task: Task, progress: Progress | None = None) -> tuple[str, Row]:
    """The task's key and outcome. An error becomes its message, so that the run goes on."""
    try:
        # What a user's code prints isn't a result.
        with redirect_stdout(sys.stderr), task.running() as codes:
            row = outcome(task.method.run(task.scenario, progress))
        used = {role: dict(code.sources) for role, code in codes.items()}
        return task.key, (row | {CODE: used} if used else row)
    except (Exception, SystemExit) as error:
        return task.key, failure(str(error) if isinstance(error, InputError) else repr(error))


def failure(cause: str) -> Row:
    return outcome(PlanResult(None, message=FAILED + one_line(cause)))


# Takes tasks and a function that shows progress. Yields (key, outcome) in any order.
Workers = Callable[[Iterable[Task], Callable[[str], None]], Iterator[tuple[str, Row]]]


@contextmanager
def open_workers(jobs: int, scheduler: str | None) -> Iterator[Workers]:
    if jobs < 1 and jobs != -1:
        raise InputError(f"--jobs must be 1 or more, or -1 for every core (got {jobs}).")
    if scheduler is not None and jobs != 1:
        raise InputError("--jobs has no effect with --scheduler, whose workers fly. Leave it out.")
    if scheduler is None and jobs == 1:
        yield _serial
        return
    if scheduler is None:
        from joblib import cpu_count  # It respects affinity and containers' quotas.

        yield partial(_local, cpu_count() if jobs < 0 else min(jobs, 4 * cpu_count()))
        return
    require_extra("cluster", "--scheduler", "distributed")
    from distributed import Client

    try:
        client = Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=2 * _CONNECT_S)
        except TimeoutError:
            raise InputError(f"The Dask scheduler at {scheduler} has no workers.") from None
        if not all(client.run(importlib.util.find_spec, "uav_bench").values()):
            raise InputError(f"uav-ofdma is not installed on every worker of {scheduler}.")
        client.run(_start_on_cluster, _PROCESS)
        yield partial(_cluster, client)


def _serial(tasks: Iterable[Task], show: Callable[[str], None]) -> Iterator[tuple[str, Row]]:
    for task in tasks:
        title = f"{task.scenario.name} {getattr(task.method, 'name', '')}".strip()
        show(f"{title}: starting")
        yield attempt(task, lambda words: show(f"{title}: {words}"))  # noqa: B023


@cache
def _lifeline() -> tuple[Connection, Connection]:
    """A pipe that nothing is written to. The system closes it however this process ends."""
    return multiprocessing.Pipe(duplex=False)


def _start_worker(run: uuid.UUID, lifeline: Connection) -> None:
    def exit_with_parent() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Only the main process should answer Ctrl-C.


def _local(jobs: int, tasks: Iterable[Task], show: object) -> Iterator[tuple[str, Row]]:
    from joblib import Parallel, delayed
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    # joblib reuses workers that began with equal arguments. Those would keep an old import path,
    # and the old code of a method that has been edited since.
    fresh = {"initializer": _start_worker, "initargs": (uuid.uuid4(), _lifeline()[0])}
    pool = Parallel(jobs, return_as="generator_unordered", batch_size=1, **fresh)
    try:
        yield from pool(map(delayed(attempt), tasks))
    except PicklingError as error:
        raise InputError(f"A method can't be sent to other processes: {error}") from error
    except TerminatedWorkerError:
        raise OSError(f"A worker process died, perhaps for lack of memory. {_KEPT}") from None


def _start_on_cluster(client_process: uuid.UUID) -> None:
    if client_process != _PROCESS:  # A worker may be a thread of the user's own program.
        forget_inherited()


def _cluster(client: "Client", tasks: Iterable[Task], show: object) -> Iterator[tuple[str, Row]]:
    from distributed import as_completed

    futures = (client.submit(attempt, task, pure=False) for task in tasks)
    window = 4 * sum(client.nthreads().values())
    under_way = as_completed(list(itertools.islice(futures, window)), loop=client.loop)
    for future in under_way:
        if future.status != "finished":
            raise OSError(f"The cluster lost a flight: its status is {future.status}. {_KEPT}")
        yield future.result()
        under_way.update(list(itertools.islice(futures, 1)))
