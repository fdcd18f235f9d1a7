"""What a planner is asked and what it answers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

from uav_env import Flight
from uav_env.basics.errors import log_once

Status = Literal["feasible", "violates", "not_found", "infeasible"]
Progress = Callable[[str], None]

NO_CERTIFICATE = "NO CERTIFICATE: "  # Begins the message of a result that a flight disproved.
_NOTHING = 1e-20  # A bound that is only rounding: every slot is an outage.


def gap_between(score: float, bound: float) -> float:
    return 1 - score / bound if bound > _NOTHING else 0.0


@dataclass(frozen=True)
class Options:
    """See `planners.plan`."""

    solver: str
    gap: float
    time_limit: float | None
    progress: Progress


@dataclass(frozen=True)
class PlanResult:
    """A method's answer to one scenario."""

    flight: Flight | None
    upper_bound: float | None = None  # No legal flight scores more.
    history: tuple[float, ...] = ()  # The best legal throughput so far, by iteration.
    message: str = ""
    seconds: float = 0.0
    proved_infeasible: bool = False
    hindsight: bool = False  # The method saw future movement and fading.
    solver: str | None = None  # Of `dc`'s convex steps: "ECOS", "Clarabel" or "ECOS and Clarabel".

    @property
    def gap(self) -> float | None:
        """(bound − score) / bound: the most by which the flight can fall short of the optimum."""
        if self.flight is None or self.upper_bound is None:
            return None
        return gap_between(self.flight.score, self.upper_bound)

    @property
    def status(self) -> Status:
        """Follows from the scorer's verdict, so no planner can call its own flight legal."""
        if self.flight is None:
            return "infeasible" if self.proved_infeasible else "not_found"
        return "feasible" if self.flight.feasible else "violates"

    def checked_against(self, flights: Mapping[str, Flight | None]) -> "PlanResult":
        """Without its bound or proof, if one of these methods' flights shows that to be false."""
        for method, flight in flights.items():
            if flight is None or not flight.feasible:
                continue
            if self.proved_infeasible:
                claim = "the proof that there is none"
            elif self.upper_bound is not None and flight.score > self.upper_bound:
                claim = f"the bound of {self.upper_bound:.6g}"
            else:
                continue
            message = (
                f"{NO_CERTIFICATE}on {flight.scenario.name}, a legal flight by {method} earns "
                f"{flight.score:.6g}, which contradicts {claim}. This is a fault in uav-ofdma. "
                "Please report it, with the scenario."
            )
            log_once(message)
            return replace(self, upper_bound=None, proved_infeasible=False, message=message)
        return self
