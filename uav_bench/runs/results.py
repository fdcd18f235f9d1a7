"""Methods' results on a scenario, and their JSON form."""

import json
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TextIO

from planners import PlanResult
from uav_env import Flight, Scenario, score

FORMAT = 1
FAILED = "Failed: "  # Begins the message of a method that raised an error.
Row = dict[str, Any]
_BULKY = ("trajectory", "trajectories", "serving", "history", "allocation", "own_allocation")
FAULTS = {
    "rate": "slots with an outage",
    "zone": "legs in a no-fly zone",
    "speed": "legs too fast",
    "arrival": "ends missed",
}
FLEET_FAULTS = {"separation": "slots in which two UAVs come too near"}
BATTERY_FAULTS = {"energy": "batteries run out"}
# Only a method's own allocation can break these, and only then are they listed.
ALLOCATION_FAULTS = {
    "subcarriers": "slots that use more subcarriers than there are, against C2",
    "whole": "slots whose subcarrier counts are not whole numbers from 0 up, against C3",
}


class Reference(NamedTuple):
    """`global`'s score, which is 0 if it found no flight, and its bound."""

    best: float
    upper_bound: float

    @property
    def is_loose(self) -> bool:
        """Whether the optimum may be well above `best`."""
        return self.best < 0.98 * self.upper_bound

    @classmethod
    def of(cls, result: PlanResult | None) -> "Reference | None":
        if result and result.upper_bound:
            return cls(result.flight.score if result.flight else 0.0, result.upper_bound)
        return None


@dataclass(frozen=True)
class Case:
    """A scenario and its place in a run."""

    scenario: Scenario
    group: str = ""  # The preset, file or suite that it came from.
    sweep: dict[str, Any] = field(default_factory=dict)
    reference: Reference | None = None


@dataclass(frozen=True)
class Comparison:
    """One case, and what each method made of it."""

    case: Case
    results: dict[str, PlanResult]

    @property
    def scenario(self) -> Scenario:
        return self.case.scenario

    @property
    def flights(self) -> dict[str, Flight]:
        return {method: result.flight for method, result in self.results.items() if result.flight}

    @property
    def best_legal(self) -> str | None:
        """The method with the best legal flight, if there is one."""
        legal = {method: flight for method, flight in self.flights.items() if flight.feasible}
        return max(legal, key=lambda method: legal[method].score, default=None)

    @property
    def record_holder(self) -> str | None:
        """The method with the best flight, if that flight beats the case's reference."""
        reference, flights = self.case.reference, self.flights
        best = max(flights, key=lambda method: flights[method].score, default=None)
        is_record = reference and best is not None and flights[best].score > reference.best
        return best if is_record else None

    @property
    def reference(self) -> Reference | None:
        """What shares are taken of: the best score that is known, if any is above 0."""
        reference = self.case.reference
        if reference and (method := self.record_holder) is not None:
            return reference._replace(best=self.flights[method].score)
        return reference if reference and reference.best else None

    def checked(self) -> "Comparison":
        """Without any bound or proof that one of its own flights shows to be false."""
        case, flights = self.case, self.flights
        if case.reference:
            stored = PlanResult(None, case.reference.upper_bound).checked_against(flights)
            case = case if stored.upper_bound else replace(case, reference=None)
        results = {name: result.checked_against(flights) for name, result in self.results.items()}
        return Comparison(case, results)


def _if_finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


_OF_FLIGHT: dict[str, Callable[[Flight], Any]] = {
    "throughput": lambda flight: flight.throughput,
    "score": lambda flight: flight.score,
    "flown_score": lambda flight: flight.flown_score,
    "mean_bps_hz": lambda flight: flight.throughput / len(flight.rates),
    "megabits": lambda flight: flight.megabits,
    "energy_j": lambda flight: flight.energy_j,
    "bits_per_joule": lambda flight: flight.bits_per_joule,
    "worst_rate": lambda flight: float(flight.rates.min()),
    "outage_rate": lambda flight: float(flight.outage.mean()),
    "fairness": lambda flight: flight.fairness,
    "clearance_m": lambda flight: _if_finite(flight.clearance_m),
    "violations": lambda flight: flight.violations,
}


def records(comparison: Comparison, whole: bool = False) -> list[Row]:
    """A row for each method; if `whole`, with its flight. Without one, its fields are null."""
    case, rows = comparison.case, []
    reference, holder = comparison.reference, comparison.record_holder
    for method, result in comparison.results.items():
        flight = result.flight
        value = flight.score if flight else 0.0
        row: Row = {"scenario": case.scenario.name, "group": case.group, "sweep": case.sweep}
        row |= {"method": method, **outcome(result), "gap": result.gap}
        row["share_of_best"] = reference and value / reference.best
        row["share_of_bound"] = reference and value / reference.upper_bound
        row["beats_reference"] = method == holder
        row |= {key: flight and get(flight) for key, get in _OF_FLIGHT.items()}
        if not (objective := case.scenario.objective).is_sum_rate:
            row |= {"objective": objective.kind, "unit": objective.unit}
            row["totals"] = flight and flight.totals.tolist()
        if battery_wh := case.scenario.vehicle.battery_wh:
            row["battery_wh"] = battery_wh
        if reserve_wh := case.scenario.vehicle.reserve_wh:
            row["reserve_wh"] = reserve_wh
        if case.scenario.fleet:
            row["trajectories"] = row.pop("trajectory")
            row["separation_m"] = flight and _if_finite(flight.separation_m)
            row["serving"] = flight.serving.tolist() if flight and whole else None
        if whole:
            row["allocation"] = flight and flight.allocation.tolist()
            row["violation_details"] = flight and flight.violation_details
            if case.scenario.link.fills_water:
                row["power"] = flight and flight.power.tolist()
        else:
            for key in _BULKY:
                row.pop(key, None)
        rows.append(row)
    return rows


def remarks_on(hindsight: bool, shield: bool | None) -> list[str]:
    """What a label says of the conditions that a method flew under."""
    conditions = {"hindsight": hindsight, "no shield": shield is False}
    return [remark for remark, applies in conditions.items() if applies]


def method_label(row: Row) -> str:
    """A method's name in a table, with the agent that it chose and the conditions that it had."""
    remarks = [row.get("agent"), *remarks_on(row["hindsight"], row["shield"])]
    return row["method"] + "".join(f" ({remark})" for remark in remarks if remark)


def flat(row: Row) -> Row:
    """With a column for each swept key and each kind of violation."""
    cells: Row = {}
    for key, value in row.items():
        if key == "sweep":
            cells |= {f"sweep_{name}": each for name, each in value.items()}
        elif key == "violations":
            names = FAULTS | FLEET_FAULTS if "separation_m" in row else FAULTS
            names = names | BATTERY_FAULTS if "battery_wh" in row else names
            cells |= {f"{name}_violations": value and value[name] for name in names}
        elif key == "totals":
            cells[key] = value and " ".join(map(repr, value))
        else:
            cells[key] = value
    return cells


def outcome(result: PlanResult) -> Row:
    """The part of a row from which `restore` makes the result again."""
    flight, kept = result.flight, dict[str, Any]()
    if flight and (flight.own_allocation or not flight.scenario.utility.is_separable):
        kept = {"allocation": flight.allocation.tolist(), "own_allocation": flight.own_allocation}
    if result.agent:
        kept["agent"] = result.agent
    return {
        "status": result.status,
        "message": result.message,
        "upper_bound": result.upper_bound,
        "hindsight": result.hindsight,
        "shield": result.shield,
        "seconds": result.seconds,
        "solver": result.solver,
        "trajectory": result.flight and result.flight.trajectory.tolist(),
        "history": list(result.history),
    } | kept


def restore(scenario: Scenario, row: Row) -> PlanResult:
    """Saved numbers aren't trusted: the flight is scored again."""
    path, bound = row["trajectories" if "trajectories" in row else "trajectory"], row["upper_bound"]
    flight = None
    if path is not None:
        flight = score(scenario, path, row["allocation"] if "own_allocation" in row else None)
        flight = replace(flight, own_allocation=row.get("own_allocation") is True)
    return PlanResult(
        flight,
        None if bound is None else finite(bound),
        tuple(map(finite, row.get("history", ()))),
        str(row.get("message", "")),
        finite(row["seconds"]),
        row["status"] == "infeasible",
        row.get("hindsight") is True,
        row.get("solver") and str(row["solver"]),
        row.get("agent") and str(row["agent"]),
        None if row.get("shield") is None else row["shield"] is True,
    )


def finite(value: Any) -> float:
    if not math.isfinite(value):
        raise ValueError(f"{value} is not a finite number")
    return float(value)


def _case_row(case: Case) -> Row:
    return {"scenario": case.scenario.model_dump(), "reference": case.reference}


def write_document(file: TextIO, comparisons: Iterable[Comparison], extra: Row) -> None:
    """Streamed, as it may be large. `comparisons` is gone through twice."""

    def write_list(key: str, items: Iterable[Row]) -> None:
        file.write(f', "{key}": [')
        for number, item in enumerate(items):
            file.write((", " if number else "") + json.dumps(item, allow_nan=False))
        file.write("]")

    file.write(json.dumps({"format": FORMAT} | extra, allow_nan=False)[:-1])
    rows = (row | {"case": n} for n, each in enumerate(comparisons) for row in records(each, True))
    write_list("results", rows)
    write_list("cases", (_case_row(each.case) for each in comparisons))
    file.write("}\n")
