"""Planners and agents behind one face. A method is plain data, so it can be sent to a worker."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import agents
import planners
from planners.registry import check_limits
from planners.result import Progress
from uav_env import Scenario
from uav_env.env import UavOfdmaEnv


@dataclass(frozen=True)
class PlannerMethod:
    name: str
    solver: str = "ecos"
    gap: float = 0.01
    time_limit: float | None = None

    def check(self, scenarios: Iterable[Scenario]) -> None:
        """Raise, before the long work, what is plain to see."""
        check_limits(self.gap, self.time_limit)

    def run(self, scenario: Scenario, progress: Progress | None = None) -> planners.PlanResult:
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

    @cached_property
    def agent(self) -> agents.Agent:
        return agents.load_agent(self.source, trust_pickle=self.trust_pickle)

    def check(self, scenarios: Iterable[Scenario]) -> None:
        for scenario in scenarios:
            self.agent.policy(UavOfdmaEnv(scenario, None, False, self.max_users, self.max_zones))

    def run(self, scenario: Scenario, progress: Progress | None = None) -> planners.PlanResult:
        return agents.fly(
            scenario,
            self.agent,
            shield=self.shield,
            max_users=self.max_users,
            max_zones=self.max_zones,
        )


Method = PlannerMethod | AgentMethod
