"""Methods' results on a scenario, and their JSON form."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from planners import PlanResult
from uav_env import Flight, Scenario

FORMAT = 1


@dataclass(frozen=True)
class Comparison:
    """One scenario, and what each method made of it."""

    scenario: Scenario
    results: dict[str, PlanResult]

    @property
    def flights(self) -> dict[str, Flight]:
        return {method: result.flight for method, result in self.results.items() if result.flight}

    def shares(self, method: str) -> tuple[float | None, float | None]:
        """A method's score over `global`'s, and over its bound. None without those."""
        best, flight = self.results.get("global"), self.results[method].flight
        if best is None or not best.flight or not best.flight.score or not best.upper_bound:
            return None, None
        earned = flight.score if flight else 0.0
        return earned / best.flight.score, earned / best.upper_bound


_OF_FLIGHT = {
    "throughput": lambda flight: flight.throughput,
    "score": lambda flight: flight.score,
    "mean_bps_hz": lambda flight: flight.throughput / len(flight.rates),
    "megabits": lambda flight: flight.megabits,
    "worst_rate": lambda flight: float(flight.rates.min()),
    "clearance_m": lambda flight: flight.clearance_m if math.isfinite(flight.clearance_m) else None,
    "violations": lambda flight: flight.violations,
    "trajectory": lambda flight: flight.trajectory.tolist(),
    "allocation": lambda flight: flight.allocation.tolist(),
}


def records(comparison: Comparison) -> list[dict[str, Any]]:
    """One JSON object for each method. Without a flight, the flight's fields are null."""
    return [
        {
            "scenario": comparison.scenario.name,
            "method": method,
            "status": result.status,
            "message": result.message,
            "upper_bound": result.upper_bound,
            "gap": result.gap,
            **dict(
                zip(("share_of_best", "share_of_bound"), comparison.shares(method), strict=True)
            ),
            "seconds": result.seconds,
            **{key: result.flight and get(result.flight) for key, get in _OF_FLIGHT.items()},
            "history": list(result.history),
        }
        for method, result in comparison.results.items()
    ]


def document(comparisons: Iterable[Comparison]) -> dict[str, Any]:
    return {"format": FORMAT, "results": [row for each in comparisons for row in records(each)]}
