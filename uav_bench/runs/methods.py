"""Planners, agents and users' own methods behind one face, made from what a user names or hands in.

A method is plain data, so that it can be sent to a worker. One with a `token` is loaded once for
each token, so a long-lived worker reads the user's files anew for each run.
"""

import hashlib
import inspect
import math
import os
import sys
import traceback
import uuid
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

import agents
import planners
from agents.loading import AgentSource, agent_file, is_auto, is_zip
from planners import PLANNERS, PlanResult
from planners.registry import check_options, check_planner
from planners.result import Progress
from uav_bench.runs.naming import RunName, labelled, sanitised, split_parameters
from uav_env import Flight, InputError, Scenario, score
from uav_env.basics import clock
from uav_env.basics.errors import log_once, suggest
from uav_env.basics.files import sha256_of
from uav_env.basics.user_code import UserCode, forget_edited, load_function, names_function
from uav_env.inputs.account import collected
from uav_env.inputs.flights.files import SUFFIXES, file_and_part, read_flight
from uav_env.scoring import score_with_power

OwnPlanner = Callable[[Scenario], object]
_PARAMETERS = {"solver": ("dc", "no-nfz", "global"), "gap": ("global",), "time_limit": PLANNERS}


class Method:
    def identity(self) -> str:
        """Equal for methods that fly alike. Saved flights are filed under it."""
        raise NotImplementedError

    def code(self) -> UserCode | None:
        """The user's modules that it rests on, if it may have any. This loads the method."""
        return None

    def check(self, scenario: Scenario) -> None:
        """Raise what can be seen before the long work."""

    def run(self, scenario: Scenario, progress: Progress | None) -> PlanResult:
        raise NotImplementedError


@dataclass(frozen=True)
class PlannerMethod(Method):
    name: str
    solver: str = "ecos"
    gap: float = 0.01
    time_limit: float | None = None

    def __post_init__(self) -> None:
        check_options(self.solver, self.gap, self.time_limit)

    def for_name(self, text: str) -> Method:
        """A built-in planner with these options, or a user's function, with any parameters."""
        name, parameters = split_parameters(text)
        if name.lower() in PLANNERS:
            taken = [key for key, users in _PARAMETERS.items() if name.lower() in users]
            for key, value in parameters.items():
                if key not in taken:
                    raise InputError(f"{text}: {name} has no {key!r}. {suggest(key, taken)}")
                if not isinstance(value, str if key == "solver" else int | float):
                    raise InputError(f"{text}: {key} can't be {value!r}.")
            return replace(self, name=name.lower(), **parameters)
        if names_function(name):
            return CodeMethod(name, parameters)
        if name.lower().endswith(".py"):
            raise InputError(f"{name}: name the function too, as in {name}:plan.")
        hint = suggest(name, PLANNERS)
        own = "Your own is FILE.py:function. Parameters are written as in NAME(steps=5, mode=fast)."
        raise InputError(f"Unknown planner {name!r}. {hint} {own}")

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
    token: uuid.UUID = field(default_factory=uuid.uuid4)

    @property
    def label(self) -> str:
        name = self.source.name
        return sanitised(f"{name} (agent)" if name in PLANNERS else name)

    def identity(self) -> str:
        file = agent_file(self.source.location)
        content = sha256_of(file) if file else self.source.location
        if self.source.vec_normalize:
            content += sha256_of(Path(self.source.vec_normalize))
        options = dict(self.source.options)
        sizes = options.pop("max_users", None), options.pop("max_zones", None)
        return repr((self.label, content, options.pop("shield", True), *sizes, *options.items()))

    def code(self) -> UserCode | None:
        location = self.source.location
        return self._loaded()[1] if names_function(location) or is_zip(Path(location)) else None

    def check(self, scenario: Scenario) -> None:
        agent = self._loaded()[0].for_scenario(scenario)
        agent.policy(agent.env_for(scenario, shield=False))

    def run(self, scenario: Scenario, progress: Progress | None) -> PlanResult:
        return agents.fly(scenario, self._loaded()[0])

    @lru_cache(maxsize=32)  # noqa: B019
    def _loaded(self) -> tuple[agents.Agent, UserCode]:
        forget_edited()
        with UserCode().running() as code:
            agent = self.source.load()
            if is_zip(Path(self.source.location)):  # Its model may have classes of the user's own.
                code.add(agent)
        return agent, code


@dataclass(frozen=True, eq=False)
class ObjectMethod(Method):
    """A planning function or an agent that exists only in memory, as in a notebook."""

    own: OwnPlanner | agents.Agent
    modules: UserCode
    token: uuid.UUID = field(default_factory=uuid.uuid4)

    def __reduce__(self) -> tuple[type["_SentMethod"], tuple[bytes, uuid.UUID]]:
        return _SentMethod, (cloudpickle.dumps(self.own), self.token)

    def code(self) -> UserCode:
        return self.modules

    def identity(self) -> str:
        # A function that can be imported is pickled by name alone, so its file counts too.
        with suppress(Exception):
            file = getattr(sys.modules.get(self.own.__module__), "__file__", None)
            code = sha256_of(Path(file)) if file else ""
            return hashlib.sha256(cloudpickle.dumps(self.own)).hexdigest() + code
        return uuid.uuid4().hex

    def run(self, scenario: Scenario, progress: Progress | None) -> PlanResult:
        return _flown(self.own, scenario)


@dataclass(frozen=True)
class _SentMethod(Method):
    """An `ObjectMethod` on a worker, which must drop its old modules before it unpickles one."""

    pickled: bytes = field(compare=False)
    token: uuid.UUID

    @lru_cache(maxsize=32)  # noqa: B019
    def code(self) -> UserCode:
        forget_edited()
        return UserCode()

    def run(self, scenario: Scenario, progress: Progress | None) -> PlanResult:
        own = cloudpickle.loads(self.pickled)
        self.code().add(own)
        return _flown(own, scenario)


@dataclass(frozen=True)
class CodeMethod(Method):
    """A planning function, named as `file.py:function` or `module:function`."""

    source: str
    parameters: dict[str, Any] = field(default_factory=dict, hash=False)
    folder: str = field(default_factory=os.getcwd)  # Where a worker is to look for it.
    token: uuid.UUID = field(default_factory=uuid.uuid4)

    def identity(self) -> str:
        home, _, name = self.source.rpartition(":")
        loaded = self.code().sources
        if home.lower().endswith(".py"):
            file: str | None = home
        else:  # Another method's module may have taken this name since.
            file = loaded[home][0] if home in loaded else sys.modules[home].__file__
        content = sha256_of(Path(self.folder, file)) if file else home
        return repr((name, content, *sorted(self.parameters.items())))

    @lru_cache(maxsize=32)  # noqa: B019
    def _loaded(self) -> tuple[OwnPlanner, UserCode]:
        with UserCode().running() as code:
            return load_function(self.source, Path(self.folder)), code

    def code(self) -> UserCode:
        return self._loaded()[1]

    def check(self, scenario: Scenario) -> None:
        try:
            inspect.signature(self._loaded()[0]).bind(scenario, **self.parameters)
        except TypeError as error:
            raise InputError(f"{self.source}: can't be called with a scenario: {error}.") from None

    def run(self, scenario: Scenario, progress: Progress | None) -> PlanResult:
        return _flown(partial(self._loaded()[0], **self.parameters), scenario)


def _flown(own: OwnPlanner | agents.Agent, scenario: Scenario) -> PlanResult:
    """A function gets what `dc` gets, as a copy of its own. Whatever it returns is scored again."""
    if isinstance(own, agents.Agent):
        return agents.fly(scenario, own)
    known = scenario.frozen().replace()
    began = clock.now()
    try:
        answer: Any = own(known)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)[1:]
        lines = [frame for frame in frames if frame.filename == frames[0].filename]
        where = f" (line {lines[-1].lineno} of {Path(lines[-1].filename).name})" if lines else ""
        raise InputError(f"{type(error).__name__}: {error}{where}") from error
    seconds = clock.now() - began
    told = answer if isinstance(answer, PlanResult) else PlanResult(answer)
    if told.upper_bound is not None or told.proved_infeasible:
        log_once("warning: a bound or proof from your own method can't be checked, so isn't shown.")
    found = told.flight is not None
    return PlanResult(
        score_with_power(scenario, *_parts_of(told.flight, scenario)) if found else None,
        history=tuple(filter(math.isfinite, map(float, told.history))),  # JSON has no infinity.
        message=one_line(str(told.message or ("" if found else "It returned no flight."))),
        seconds=seconds,
        hindsight=bool(told.hindsight),
        solver=told.solver and one_line(str(told.solver)),
        agent=told.agent and one_line(str(told.agent)),
    )


def _parts_of(answer: Any, scenario: Scenario) -> tuple[Any, ...]:
    """The positions, and any allocation and power that the method chose."""
    if isinstance(answer, Flight):
        chosen = (answer.allocation, answer.power) if answer.own_allocation else ()
        return answer.trajectory, *chosen
    depths = (3,) if len(scenario.ends) > 1 else (2, 3)  # A pair may also be two UAVs' paths.
    with suppress(TypeError, ValueError):
        if isinstance(answer, tuple | list) and len(answer) == 2 and np.ndim(answer[0]) in depths:
            return answer[0], answer[1]
    return answer, None


@dataclass(frozen=True)
class FlightMethod(Method):
    path: Path

    def identity(self) -> str:
        file, part = file_and_part(self.path)
        return sha256_of(file) + part

    def check(self, scenario: Scenario) -> None:
        read_flight(self.path, scenario)

    def run(self, scenario: Scenario, progress: Progress | None) -> PlanResult:
        with collected():  # This hides the warnings, as `self.check` has logged them.
            return PlanResult(score(scenario, read_flight(self.path, scenario)))


def one_line(words: str) -> str:
    return sanitised(words[:2000], " ")


def methods_of(given: object, options: PlannerMethod) -> dict[str, Method]:
    if not isinstance(given, Mapping):
        items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        given = labelled((_label(each), each) for each in items)
    if not given:
        raise InputError("There is no method to compare.")
    methods: dict[str, Method] = {}
    for label, each in given.items():
        name = sanitised(str(label))
        runs = {name: each}
        if isinstance(each, list | tuple):
            runs = {RunName.of(name, n): run for n, run in enumerate(each)}
        if not (name.strip() and runs) or runs.keys() & methods.keys():
            raise InputError(f"{name!r}: each method needs a label of its own, and a run or more.")
        methods |= {key: _method(run, options) for key, run in runs.items()}
    return methods


def _label(given: object) -> str:
    if isinstance(given, str | os.PathLike):
        return os.fspath(given)
    return str(getattr(given, "name", None) or getattr(given, "__name__", type(given).__name__))


def _method(given: object, options: PlannerMethod) -> Method:
    if isinstance(given, Method):
        return given
    if isinstance(given, agents.Agent) and given.source and not given.wrappers:
        return AgentMethod(given.source.with_options(given.env_options))
    if isinstance(given, agents.Agent) or callable(given):
        return ObjectMethod(given, UserCode.of_held(given))
    if not isinstance(given, str | os.PathLike):
        kind = type(given).__name__
        raise InputError(f"A method is a name, a path, a function or an Agent, not {kind}.")
    name, parameters = split_parameters(os.fspath(given))
    if file_and_part(Path(name))[0].suffix.lower() in SUFFIXES:
        return FlightMethod(Path(given).absolute())
    is_planner = name.lower() in PLANNERS or name.lower().endswith(".py") or names_function(name)
    if not is_planner and (agent_file(name) or is_auto(name) or os.path.isdir(name)):
        return AgentMethod(AgentSource.of(name, False, None, parameters))
    return options.for_name(os.fspath(given))
