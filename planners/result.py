"""What a planner is asked and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from uav_env import Flight

Status = Literal["feasible", "violates", "not_found", "infeasible"]
Progress = Callable[[str], None]


@dataclass(frozen=True)
class Options:
    """See `planners.plan`."""

    solver: str
    progress: Progress


@dataclass(frozen=True)
class PlanResult:
    """A method's answer to one scenario."""

    flight: Flight | None
    upper_bound: float | None = None  # No legal flight scores more.
    history: tuple[float, ...] = ()  # The best legal throughput so far, by iteration.
    message: str = ""
    seconds: float = 0.0

    @property
    def status(self) -> Status:
        """Follows from the scorer's verdict, so no planner can call its own flight legal."""
        if self.flight is None:
            return "not_found"
        return "feasible" if self.flight.feasible else "violates"
