"""Methods' results on a scenario, and their JSON form."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TextIO

from planners import PlanResult
from uav_env import Flight, Scenario
from uav_env.scoring import score_with_power
from uav_env.service.registry import service_for

FORMAT = 1
FAILED = "Failed: "  # Begins the message of a method that raised an error.
Row = dict[str, Any]
# Only a whole record has these keys.
_BULKY = ("trajectory", "trajectories", "history", "allocation", "own_allocation", "power")
FAULTS = {
    "rate": "slots with an outage",
    "zone": "legs in a no-fly zone",
    "speed": "legs too fast",
    "arrival": "ends missed",
    "separation": "slots in which two UAVs come too near",
    "energy": "batteries run out",
    "subcarriers": "slots that use more subcarriers than there are, against C2",
    "whole": "slots whose subcarrier counts are not whole numbers from 0 up, against C3",
    "power": "slots that use more power than there is",
}


class Reference(NamedTuple):
    """`global`'s score, which is 0 if it found no flight, and its bound."""

    best: float
    upper_bound: float

    @property
    def is_loose(self) -> bool:
        """Whether the optimum may be well above `best`."""
        return self.best < 0.98 * self.upper_bound


@dataclass(frozen=True)
class Case:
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
    def reference(self) -> Reference | None:
        """What shares are taken of: the best score that is known, if any is above 0."""
        if (reference := self.case.reference) is None:
            return None
        best = max([reference.best, *(flight.score for flight in self.flights.values())])
        return reference._replace(best=best) if best else None

    def checked(self) -> "Comparison":
        """Without any bound or proof that one of its own flights shows to be false."""
        case = self.case
        flights = self.flights
        if case.reference:
            stored = PlanResult(None, case.reference.upper_bound).checked_against(flights)
            case = case if stored.upper_bound else replace(case, reference=None)
        results = {name: result.checked_against(flights) for name, result in self.results.items()}
        return Comparison(case, results)


def _if_finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def records(comparison: Comparison, whole: bool = False) -> list[Row]:
    """A row for each method; if `whole`, with its flight. Without one, its fields are null."""
    rows = [_record(comparison, method, whole) for method in comparison.results]
    return rows if whole else [{k: v for k, v in row.items() if k not in _BULKY} for row in rows]


def _record(comparison: Comparison, method: str, whole: bool) -> Row:
    case = comparison.case
    scenario = case.scenario
    result = comparison.results[method]
    flight = result.flight
    value = flight.score if flight else 0.0
    reference = comparison.reference
    row: Row = {"scenario": scenario.name, "group": case.group, "sweep": case.sweep}
    row |= {"method": method, **outcome(result), "gap": result.gap}
    row["share_of_best"] = reference and value / reference.best
    row["share_of_bound"] = reference and value / reference.upper_bound
    is_beaten = reference not in (None, case.reference)
    row["beats_reference"] = is_beaten and method == comparison.best_legal
    row |= {key: flight and getattr(flight, key) for key in ("throughput", "score", "flown_score")}
    row["mean_bps_hz"] = flight and flight.throughput / len(flight.rates)
    for key in ("megabits", "energy_j", "bits_per_joule"):
        row[key] = flight and getattr(flight, key)
    row["worst_rate"] = flight and float(flight.rates.min())
    row["outage_rate"] = flight and float(flight.outage.mean())
    row["fairness"] = flight and flight.fairness
    row["clearance_m"] = flight and _if_finite(flight.clearance_m)
    row["violations"] = flight and flight.violations
    if not scenario.objective.is_sum_rate:
        row |= {"objective": scenario.objective.kind, "unit": scenario.objective.unit}
        row["totals"] = flight and flight.totals.tolist()
    battery = {key: getattr(scenario.vehicle, key) for key in ("battery_wh", "reserve_wh")}
    row |= {key: wh for key, wh in battery.items() if wh}
    if scenario.fleet:
        row["trajectories"] = row.pop("trajectory")
        row["separation_m"] = flight and _if_finite(flight.separation_m)
        if whole:
            row["serving"] = flight and flight.serving.tolist()
        if scenario.counts_energy:
            row["energies_j"] = flight and energies_j(flight)
    if whole:
        row["allocation"] = flight and flight.allocation.tolist()
        row["violation_details"] = flight and flight.violation_details
        row |= _controls(scenario, flight)
    return row


def energies_j(flight: Flight) -> list[float]:
    """Each UAV's propulsion energy, as each has a battery of its own."""
    return [flight.scenario.energy.total_j(path) for path in flight.trajectories]


def _controls(scenario: Scenario, flight: Flight | None) -> Row:
    """What the service chooses besides the subcarriers, such as the power."""
    names = service_for(scenario.link).controls
    return {name: flight and getattr(flight, name).tolist() for name in names}


def remarks_on(hindsight: bool, shield: bool | None) -> list[str]:
    """What a label says of the conditions that a method flew under."""
    conditions = {"hindsight": hindsight, "no shield": shield is False}
    return [remark for remark, applies in conditions.items() if applies]


def method_label(row: Row) -> str:
    """A method's name, with the agent that it chose and the conditions that it had."""
    remarks = [row.get("agent"), *remarks_on(row["hindsight"], row["shield"])]
    return row["method"] + "".join(f" ({remark})" for remark in remarks if remark)


def flat(row: Row) -> Row:
    """With a column for each swept key and each kind of violation."""
    cells: Row = {}
    for key, value in row.items():
        if key == "sweep":
            cells |= {f"sweep_{name}": each for name, each in value.items()}
        elif key == "violations":
            # A row with no flight has no counts, and its columns must be there all the same.
            absent = {"separation": "separation_m" not in row, "energy": "battery_wh" not in row}
            absent |= {"subcarriers": True, "whole": True, "power": True}
            kinds = (kind for kind in FAULTS | (value or {}) if not absent.get(kind))
            cells |= {f"{kind}_violations": value and value[kind] for kind in kinds}
        elif key in ("totals", "energies_j"):
            cells[key] = value and " ".join(map(repr, value))
        else:
            cells[key] = value
    return cells


def outcome(result: PlanResult) -> Row:
    """The part of a row from which `restore` makes the result again."""
    flight = result.flight
    keys = "status", "message", "upper_bound", "hindsight", "shield", "seconds", "solver"
    row = {key: getattr(result, key) for key in keys}
    row |= {"trajectory": flight and flight.trajectory.tolist(), "history": list(result.history)}
    if flight and (flight.own_allocation or not flight.scenario.utility.is_separable):
        row |= {"allocation": flight.allocation.tolist(), "own_allocation": flight.own_allocation}
        row |= _controls(flight.scenario, flight)
    if result.agent:
        row["agent"] = result.agent
    return row


def restore(scenario: Scenario, row: Row) -> PlanResult:
    """Saved numbers aren't trusted: the flight is scored again."""
    path = row["trajectories" if "trajectories" in row else "trajectory"]
    flight = None
    if path is not None:
        chosen = (row["allocation"], row.get("power")) if "own_allocation" in row else ()
        flight = score_with_power(scenario, path, *chosen)
        flight = replace(flight, own_allocation=row.get("own_allocation") is True)
    return PlanResult(
        flight,
        upper_bound=None if row["upper_bound"] is None else finite(row["upper_bound"]),
        history=tuple(map(finite, row.get("history", ()))),
        message=str(row.get("message", "")),
        seconds=finite(row["seconds"]),
        proved_infeasible=row["status"] == "infeasible",
        hindsight=row.get("hindsight") is True,
        solver=row.get("solver") and str(row["solver"]),
        agent=row.get("agent") and str(row["agent"]),
        shield=None if row.get("shield") is None else row["shield"] is True,
    )


def finite(value: float) -> float:
    if not math.isfinite(value):
        raise ValueError(f"{value} is not a finite number")
    return float(value)


def write_document(file: TextIO, comparisons: Iterable[Comparison], scoreboard: list[Row]) -> None:
    """Streamed, as it may be large. `comparisons` is gone through twice."""
    rows = (row | {"case": n} for n, each in enumerate(comparisons) for row in records(each, True))
    cases = (
        {"scenario": each.scenario.model_dump(), "reference": each.case.reference}
        for each in comparisons
    )
    lists: dict[str, Iterable[Row]] = {"scoreboard": scoreboard} if scoreboard else {}
    file.write(f'{{"format": {FORMAT}')
    for key, items in (lists | {"results": rows, "cases": cases}).items():
        file.write(f', "{key}": [')
        for number, item in enumerate(items):
            file.write((", " if number else "") + json.dumps(item, allow_nan=False))
        file.write("]")
    file.write("}\n")
