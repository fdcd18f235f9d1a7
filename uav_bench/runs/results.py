"""Methods' results on a scenario, and their JSON form."""

import json
import math
import shutil
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TextIO

from planners import PlanResult
from uav_bench.runs.naming import RunName
from uav_env import Flight, Scenario
from uav_env.problem.suites import member_for
from uav_env.scoring import score_with_power
from uav_env.service.registry import service_for
from uav_env.simulation.options import Shield

FORMAT = 1
FAILED = "Failed: "  # Begins the message of a method that raised an error.
Row = dict[str, Any]
_BULKY = ("trajectory", "history", "allocation", "own_allocation", "power")
# The keys that only some records have, or only those in results.json.
OTHER_KEYS = {*_BULKY, "trajectories", "serving", "violation_details", "case", "test_set", "run"}
OTHER_KEYS |= {"agent", "is_record", "objective", "unit", "totals", "battery_wh", "reserve_wh"}
OTHER_KEYS |= {"separation_m", "energies_j", "sweep", "violations"}
_RECORD_MARGIN = 1e-6  # A smaller gain is within what the scorer's tolerances allow.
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
    """`global`'s score, or 0 without a flight, and its bound. Both are 0 if it is infeasible."""

    best: float
    upper_bound: float

    @classmethod
    def of(cls, result: PlanResult) -> "Reference | None":
        if result.proved_infeasible:
            return cls(0.0, 0.0)
        score = result.flight.score if result.flight else 0.0
        return cls(score, result.upper_bound) if result.upper_bound else None


@dataclass(frozen=True)
class Case:
    scenario: Scenario
    group: str = ""  # The preset, file or suite that it came from.
    sweep: dict[str, Any] = field(default_factory=dict)
    reference: Reference | None = None
    test_set: str = ""  # The list whose scoreboard it is in, if not its group's.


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
            case = case if stored.upper_bound is not None else replace(case, reference=None)
        results = {name: result.checked_against(flights) for name, result in self.results.items()}
        return Comparison(case, results)


def _if_finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def record(comparison: Comparison, method: str) -> Row:
    """A method's row. Without a flight, the flight's fields are null."""
    case = comparison.case
    scenario = case.scenario
    result = comparison.results[method]
    flight = result.flight
    value = flight.score if flight else 0.0
    reference = comparison.reference
    row: Row = {"scenario": scenario.name, "group": case.group, "sweep": case.sweep}
    if case.test_set:
        row["test_set"] = case.test_set
    row["method"] = method
    if isinstance(method, RunName):
        row |= {"method": method.method, "run": method.run}
    row |= {key: each for key, each in outcome(result).items() if key not in _BULKY}
    row["gap"] = result.gap
    row["best_score"] = reference and reference.best
    row["bound"] = case.reference and case.reference.upper_bound
    row["share_of_best"] = reference and value / reference.best
    row["share_of_bound"] = reference and value / reference.upper_bound
    is_beaten = case.reference is not None and value > (1 + _RECORD_MARGIN) * case.reference.best
    row["beats_reference"] = is_beaten and method == comparison.best_legal
    if member := member_for(scenario):
        row["is_record"] = value > (1 + _RECORD_MARGIN) * member.best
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
        row["separation_m"] = flight and _if_finite(flight.separation_m)
        if scenario.counts_energy:
            row["energies_j"] = flight and energies_j(flight)
    return row


def _whole(row: Row, scenario: Scenario, result: PlanResult) -> Row:
    """A record with its flight."""
    flight = result.flight
    row = public(row) | outcome(result) | _controls(scenario, flight)
    row["allocation"] = flight and flight.allocation.tolist()
    row["violation_details"] = flight and flight.violation_details
    if scenario.fleet:
        row["trajectories"] = row.pop("trajectory")
        row["serving"] = flight and flight.serving.tolist()
    return row


def public(row: Row) -> Row:
    """Without the keys that only the reports need."""
    return {key: value for key, value in row.items() if not key.startswith("_")}


def energies_j(flight: Flight) -> list[float]:
    """Each UAV's propulsion energy, as each has a battery of its own."""
    return [flight.scenario.energy.total_j(path) for path in flight.trajectories]


def _controls(scenario: Scenario, flight: Flight | None) -> Row:
    """What the service chooses besides the subcarriers, such as the power."""
    names = service_for(scenario.link).controls
    return {name: flight and getattr(flight, name).tolist() for name in names}


def remarks_on(hindsight: bool, shield: Shield | None) -> list[str]:
    """What a label says of the conditions that a method flew under."""
    conditions = {"hindsight": hindsight, "no shield": shield is False}
    conditions["arrival shield"] = shield == "arrival"
    return [remark for remark, applies in conditions.items() if applies]


def method_label(row: Row) -> str:
    """A method's name, with the agent that it chose and the conditions that it had."""
    remarks = [row.get("agent"), *remarks_on(row["hindsight"], row["shield"])]
    if "run" in row:
        remarks.insert(0, f"run {row['run']}")
    if row.get("runs", 1) > 1:
        remarks.insert(0, f"{row['runs']} runs")
    return row["method"] + "".join(f" ({remark})" for remark in remarks if remark)


def flat(row: Row) -> Row:
    """With a column for each swept key and each kind of violation."""
    cells: Row = {}
    for key, value in public(row).items():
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
    row = {key: getattr(result, key) for key in (*keys, "shielded_rate")}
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
        shield=row["shield"] if row.get("shield") in (True, False, "arrival") else None,
        shielded_rate=row.get("shielded_rate") and finite(row["shielded_rate"]),
    )


def finite(value: float) -> float:
    if not math.isfinite(value):
        raise ValueError(f"{value} is not a finite number")
    return float(value)


Recorded = Iterable[tuple[Comparison, list[Row]]]


def write_document(file: TextIO, recorded: Recorded, scoreboard: Callable[[], list[Row]]) -> None:
    """Streamed, as it may be large. The `scoreboard` is asked for after the last record."""
    encode = json.JSONEncoder(allow_nan=False).encode
    file.write(f'{{"format": {FORMAT}, "results": [')
    with tempfile.TemporaryFile("w+", encoding="utf-8") as cases:
        for n, (each, rows) in enumerate(recorded):
            pairs = zip(rows, each.results.values(), strict=True)
            wholes = [_whole(row, each.scenario, result) | {"case": n} for row, result in pairs]
            case = {"scenario": each.scenario.model_dump(), "reference": each.case.reference}
            comma = ", " if n else ""
            file.write(comma + ", ".join(map(encode, wholes)))
            cases.write(comma + encode(case))
        file.write('], "cases": [')
        cases.seek(0)
        shutil.copyfileobj(cases, file)
    summaries = scoreboard()
    file.write(f'], "scoreboard": {encode(summaries)}}}\n' if summaries else "]}\n")
