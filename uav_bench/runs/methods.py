"""Planners, agents and users' own methods behind one face.

A method is plain data, so that it can be sent to a worker.
"""

import hashlib
import os
import sys
import traceback
import uuid
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

import agents
import planners
from agents.flying import agent_for, env_for
from agents.loading import AgentSource, agent_file
from planners import PlanResult
from planners.registry import check_options, check_planner
from planners.result import Progress
from uav_bench.runs.plugins import Plugins
from uav_bench.runs.results import FAILED, Row, outcome
from uav_env import Flight, InputError, Scenario, score
from uav_env.basics import clock
from uav_env.basics.files import sha256_of
from uav_env.basics.user_code import load_function
from uav_env.inputs.file_report import collected
from uav_env.inputs.flight_files import file_and_part, read_flight


class Method:
    def identity(self) -> str:
        """Equal for methods that fly alike. Saved flights are filed under it."""
        raise NotImplementedError

    def check(self, scenario: Scenario) -> None:
        """Raise what can be seen before the long work."""

    def run(self, scenario: Scenario, progress: Progress | None) -> PlanResult:
        raise NotImplementedError


def _token() -> Any:
    """A long-lived worker must load a user's files anew for each run, as they may have changed."""
    return field(default_factory=lambda: uuid.uuid4().hex)


@dataclass(frozen=True)
class PlannerMethod(Method):
    name: str
    solver: str = "ecos"
    gap: float = 0.01
    time_limit: float | None = None

    def __post_init__(self) -> None:
        check_options(self.solver, self.gap, self.time_limit)

    def identity(self) -> str:
        return repr(self)

    def check(self, scenario: Scenario) -> None:
        check_planner(self.name, scenario)

    def run(self, scenario: Scenario, progress: Progress | None) -> PlanResult:
        options = asdict(self)
        return planners.plan(scenario, options.pop("name"), progress=progress, **options)


@dataclass(frozen=True)
class AgentMethod(Method):
    source: AgentSource
    shield: bool = True
    max_users: int | None = None
    max_zones: int | None = None
    token: str = _token()

    def identity(self) -> str:
        source, file = self.source, agent_file(self.source.location)
        content = sha256_of(file) if file else source.location
        content += sha256_of(Path(source.vec_normalize)) if source.vec_normalize else ""
        return repr(
            (agent_label(source.name), content, self.shield, self.max_users, self.max_zones)
        )

    def check(self, scenario: Scenario) -> None:
        agent = agent_for(scenario, _agent(self))
        sizes = {"max_users": self.max_users, "max_zones": self.max_zones}
        agent.policy(env_for(scenario, shield=False, **sizes, **agent.env_options))

    def run(self, scenario: Scenario, progress: Progress | None) -> PlanResult:
        sizes = {"max_users": self.max_users, "max_zones": self.max_zones}
        return agents.fly(scenario, _agent(self), shield=self.shield, **sizes)


@lru_cache(maxsize=32)
def _agent(method: AgentMethod) -> agents.Agent:
    return method.source.load()


def label_of(name: str) -> str:
    return "".join(c if c.isprintable() else "?" for c in name)


def agent_label(name: str) -> str:
    return label_of(f"{name} (agent)" if name in planners.PLANNERS else name)


@dataclass(frozen=True, eq=False)
class ObjectMethod(Method):
    """A planning function or an agent that exists only in memory, as in a notebook."""

    own: Callable[[Scenario], Any] | agents.Agent

    def identity(self) -> str:
        # A function that can be imported is pickled by name alone, so its file counts too.
        with suppress(Exception):
            file = getattr(sys.modules.get(self.own.__module__), "__file__", None)
            code = sha256_of(Path(file)) if file else ""
            return hashlib.sha256(cloudpickle.dumps(self.own)).hexdigest() + code
        return uuid.uuid4().hex

    def run(self, scenario: Scenario, progress: Progress | None) -> PlanResult:
        if isinstance(self.own, agents.Agent):
            return agents.fly(scenario, self.own)
        return _planned(self.own, scenario)


@dataclass(frozen=True)
class CodeMethod(Method):
    """A planning function, named as `file.py:function` or `module:function`."""

    source: str
    folder: str = field(default_factory=os.getcwd)  # Where a worker is to look for it.
    token: str = _token()

    def identity(self) -> str:
        home, _, name = self.source.rpartition(":")
        _function(self)
        file = home if home.lower().endswith(".py") else sys.modules[home].__file__
        return repr((name, sha256_of(Path(self.folder, file)) if file else home))

    def run(self, scenario: Scenario, progress: Progress | None) -> PlanResult:
        return _planned(_function(self), scenario)


@lru_cache(maxsize=32)
def _function(method: CodeMethod) -> Callable[[Scenario], Any]:
    return load_function(method.source, Path(method.folder))


def _planned(function: Callable[[Scenario], Any], scenario: Scenario) -> PlanResult:
    """It gets what `dc` gets, as a copy of its own. Whatever it returns is scored again."""
    known = scenario.frozen().replace()
    began = clock.now()
    try:
        answer = function(known)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)[1:]
        own = [frame for frame in frames if frame.filename == frames[0].filename]
        where = f" (line {own[-1].lineno} of {Path(own[-1].filename).name})" if own else ""
        raise InputError(f"{type(error).__name__}: {error}{where}") from error
    seconds = clock.now() - began
    answer = answer.flight if isinstance(answer, PlanResult) else answer
    if answer is None:
        return PlanResult(None, message="It returned no flight.", seconds=seconds)
    return PlanResult(score(scenario, *_parts_of(answer, scenario)), seconds=seconds)


def _parts_of(answer: Any, scenario: Scenario) -> tuple[Any, Any]:
    """The positions, and the allocation or None."""
    if isinstance(answer, Flight):
        return answer.trajectory, answer.allocation if answer.own_allocation else None
    depths = (3,) if len(scenario.ends) > 1 else (2, 3)  # A pair may also be two UAVs' paths.
    with suppress(TypeError, ValueError):
        if isinstance(answer, tuple | list) and len(answer) == 2 and np.ndim(answer[0]) in depths:
            return answer[0], answer[1]
    return answer, None


@dataclass(frozen=True)
class FlightMethod(Method):
    """Positions from a file."""

    path: Path

    def identity(self) -> str:
        file, part = file_and_part(self.path)
        return sha256_of(file) + part

    def check(self, scenario: Scenario) -> None:
        read_flight(self.path, scenario)

    def run(self, scenario: Scenario, progress: Progress | None) -> PlanResult:
        with collected():  # This hides the warnings, as `self.check` has logged them.
            return PlanResult(score(scenario, read_flight(self.path, scenario)))


def attempt(
    plugins: Plugins, key: str, method: Method, scenario: Scenario, progress: Progress | None = None
) -> tuple[str, Row]:
    """One flight. An error becomes its message, so that the run goes on."""
    try:
        with redirect_stdout(sys.stderr):  # What a user's code prints isn't a result.
            plugins.load()
            return key, outcome(method.run(scenario, progress))
    except (Exception, SystemExit) as error:
        cause = str(error) if isinstance(error, InputError) else repr(error)
        message = FAILED + "".join(c if c.isprintable() else " " for c in cause[:2000])
        return key, outcome(PlanResult(None, message=message))
