"""What a planner is asked and what it answers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

from uav_env import Flight
from uav_env.basics.errors import log_once
from uav_env.basics.jit import Floats
from uav_env.simulation.options import Shield

Status = Literal["feasible", "violates", "not_found", "infeasible"]
Progress = Callable[[str], None]

NO_CERTIFICATE = "NO CERTIFICATE: "  # Begins the message of a result that a flight disproved.
_NOTHING = 1e-20  # A bound this low is only rounding, as every slot is an outage.


def gap_between(score: float, bound: float) -> float:
    """The relative optimality gap, (bound − score) / bound."""
    return 1 - score / bound if bound > _NOTHING else 0.0


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `planners.plan`, as every planner receives them."""

    solver: str
    gap: float
    time_limit: float | None
    progress: Progress
    initial: Floats | None = None


@dataclass(frozen=True)
class PlanResult:
    """A method's answer to one scenario.

    Attributes:
        flight: The scored flight, or None if none was found.
        upper_bound: No legal flight scores more. It is in the objective's unit, which is bps/Hz
            for the sum rate, and None if the method proves no bound.
        history: The best legal score so far, after each iteration.
        message: Why the method stopped early or found no flight. It is empty if all went well.
        seconds: The wall time of the planning.
        proved_infeasible: Whether the method proved that there is no legal flight.
        hindsight: Whether the method saw future movement and fading, or a hidden map.
        solver: What solved `dc`'s convex steps: "ECOS", "Clarabel" or "ECOS and Clarabel".
        agent: The shipped agent that `auto` chose. It is None for any other method.
        shield: An agent's shield: True, False or "arrival". It is None for any other method.
        shielded_rate: The share of its moves that the shield changed, or None without one.

    Example:
        >>> import planners
        >>> flight = planners.plan("paper-single", "detour").flight
        >>> result = planners.PlanResult(flight, upper_bound=2 * flight.score)
        >>> result.status, result.gap
        ('feasible', 0.5)
    """

    flight: Flight | None
    upper_bound: float | None = None
    history: tuple[float, ...] = ()
    message: str = ""
    seconds: float = 0.0
    proved_infeasible: bool = False
    hindsight: bool = False
    solver: str | None = None
    agent: str | None = None
    shield: Shield | None = None
    shielded_rate: float | None = None

    @property
    def flown_score(self) -> float | None:
        """What the flight scores with the env's online scheduler, which knows nothing of its rest.

        Returns:
            The flight's `flown_score`, in the objective's unit, or None without a flight.

        Example:
            >>> import planners
            >>> result = planners.plan("random-fair", "straight")
            >>> 0 < result.flown_score <= result.flight.score
            True
        """
        return self.flight.flown_score if self.flight else None

    @property
    def gap(self) -> float | None:
        """The largest share of the optimum by which the flight can fall short of it.

        Returns:
            (bound − score) / bound, where 0.01 is 1%, or None without both a flight and a bound.

        Example:
            >>> import planners
            >>> planners.PlanResult(None, upper_bound=100.0).gap is None
            True
        """
        if self.flight is None or self.upper_bound is None:
            return None
        return gap_between(self.flight.score, self.upper_bound)

    @property
    def status(self) -> Status:
        """The outcome, which follows from the scorer's verdict and not from the planner's word.

        Returns:
            "feasible" for a legal flight, and "violates" for one that breaks a constraint. Without
            a flight, it is "infeasible" if there is a proof, and otherwise "not_found".

        Example:
            >>> import planners
            >>> planners.PlanResult(None).status
            'not_found'
        """
        if self.flight is None:
            return "infeasible" if self.proved_infeasible else "not_found"
        return "feasible" if self.flight.feasible else "violates"

    def checked_against(self, flights: Mapping[str, Flight | None]) -> "PlanResult":
        """Withdraw the bound or the proof, if a legal flight shows it to be false.

        Args:
            flights: Flights in the same scenario, by the name of their method.

        Returns:
            This result, or a copy without the false claim whose message reports the fault.
        """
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
                f"{NO_CERTIFICATE}on {flight.scenario.name}, a legal flight by {method} scores "
                f"{flight.score:.6g}, which contradicts {claim}. This is a fault in uav-ofdma. "
                "Please report it, with the scenario."
            )
            log_once(message)
            return replace(self, upper_bound=None, proved_infeasible=False, message=message)
        return self
