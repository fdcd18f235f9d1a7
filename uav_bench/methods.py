"""Planners and agents behind one face. A method is plain data, so it can be sent to a worker."""

import hashlib
import os
import sys
import uuid
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from functools import lru_cache

import agents
import planners
from agents.loading import SHIPPED, agent_file
from planners.registry import check_limits
from planners.result import Progress
from uav_bench.plugins import Plugins
from uav_bench.results import FAILED, Row, outcome
from uav_env import InputError, Scenario
from uav_env.env import UavOfdmaEnv


@dataclass(frozen=True)
class PlannerMethod:
    name: str
    solver: str = "ecos"
    gap: float = 0.01
    time_limit: float | None = None

    def __post_init__(self) -> None:
        check_limits(self.gap, self.time_limit)

    def identity(self) -> str:
        """Equal for methods that fly alike."""
        return repr(self)

    def check(self, scenario: Scenario) -> None:
        """Raise what can be seen before the long work."""

    def run(self, scenario: Scenario, progress: Progress | None) -> planners.PlanResult:
        return planners.plan(
            scenario,
            self.name,
            solver=self.solver,
            gap=self.gap,
            time_limit=self.time_limit,
            progress=progress,
        )


@dataclass(frozen=True)
class AgentMethod:
    name: str
    source: str
    trust_pickle: bool = False
    shield: bool = True
    max_users: int | None = None
    max_zones: int | None = None
    # A long-lived worker must load the agent anew for each run, as its files may have changed.
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def of(cls, source: str, *options: bool | int | None) -> "AgentMethod":
        """Named as it was given, and with a path that a worker in another folder can follow."""
        name = f"{source} (agent)" if source in planners.PLANNERS else source
        function = source.rpartition(":")[2]
        if (file := agent_file(source)) and not file.is_relative_to(SHIPPED):
            source = os.path.abspath(source) if os.path.exists(source) else f"{file}:{function}"
        return cls("".join(c if c.isprintable() else "?" for c in name), source, *options)  # type: ignore[arg-type]

    def identity(self) -> str:
        file = agent_file(self.source)
        content = hashlib.sha256(file.read_bytes()).hexdigest() if file else self.source
        return repr((self.name, content, self.shield, self.max_users, self.max_zones))

    def check(self, scenario: Scenario) -> None:
        _loaded(self).policy(UavOfdmaEnv(scenario, None, False, self.max_users, self.max_zones))

    def run(self, scenario: Scenario, progress: Progress | None) -> planners.PlanResult:
        return agents.fly(
            scenario,
            _loaded(self),
            shield=self.shield,
            max_users=self.max_users,
            max_zones=self.max_zones,
        )


Method = PlannerMethod | AgentMethod


@lru_cache(maxsize=32)
def _loaded(method: AgentMethod) -> agents.Agent:
    return agents.load_agent(method.source, trust_pickle=method.trust_pickle)


def attempt(
    plugins: Plugins, key: str, method: Method, scenario: Scenario, progress: Progress | None = None
) -> tuple[str, Row]:
    """One flight. An error becomes its message, so that the run goes on."""
    try:
        with redirect_stdout(sys.stderr):  # What an agent prints isn't a result.
            plugins.load()
            return key, outcome(method.run(scenario, progress))
    except (Exception, SystemExit) as error:
        cause = str(error) if isinstance(error, InputError) else repr(error)
        message = FAILED + "".join(c if c.isprintable() else " " for c in cause)
        return key, outcome(planners.PlanResult(None, message=message))
