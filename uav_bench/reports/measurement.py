"""A measured log beside its plan, as tables and as JSON."""

import math
from collections.abc import Iterator

import numpy as np

from uav_bench.reports.tables import Column, Table
from uav_bench.runs.results import FORMAT, Row
from uav_env import Measurement, Scenario
from uav_env.missions.measuring import Clearance
from uav_env.missions.timing import vertical_j
from uav_env.motion.vehicle_spec import JOULES_PER_WH

_NEAREST = 5  # The zones that are listed beside those that were entered.


def measurement_record(measured: Measurement, scenario: Scenario, method: str | None) -> Row:
    """`method` names the plan. Both sides have the same keys, and "plan" is null without one."""
    sides: Row = {}
    for side, flight in (("flown", measured.flight), ("plan", measured.plan)):
        sides[side] = flight and {
            "throughput": flight.throughput,
            "objective": flight.score,
            "outages": int(flight.outage.sum()),
            "time_s": scenario.flight.duration_s,
            "energy_j": flight.energy_j,
            "separation_m": flight.separation_m if len(scenario.ends) > 1 else None,
            "altitude_m": flight.scenario.flight.altitude_m,
            "trajectories": flight.trajectories.tolist(),
        }
    arrivals_s = [each for each in measured.arrivals_s if each is not None]
    sides["flown"] |= {
        "objective": measured.objective,
        "time_s": max(arrivals_s) if len(arrivals_s) == len(scenario.ends) else None,
        "energy_j": measured.energy_j,
        "separation_m": measured.separation_m if math.isfinite(measured.separation_m) else None,
    }
    record = {"format": FORMAT, "scenario": scenario.name, "method": method, **sides}
    keys = "start_s", "arrivals_s", "energies_j", "notes"
    record |= {key: getattr(measured, key) for key in keys}
    return record | {"clearances": [each._asdict() for each in measured.clearances]}


def measurement_tables(measured: Measurement, scenario: Scenario, record: Row) -> list[Table]:
    objective = scenario.objective
    spec = f".{scenario.utility.decimals}f"
    apart = f"UAVs apart, m (at least {scenario.separation_m:g})"
    measures = [
        Column(f"{objective.kind}, {objective.unit}", "objective", spec, not objective.is_sum_rate),
        Column("throughput, bps/Hz", "throughput", ".2f"),
        Column("slots with an outage", "outages", ".0f"),
        Column("time to the end, s", "time_s", ".1f"),
        Column("energy of level flight, Wh", "energy_j", ".2f", unit=JOULES_PER_WH),
        Column(apart, "separation_m", ".1f", len(scenario.ends) > 1),
    ]
    sides = record["flown"], record["plan"] or {}
    rows = []
    for measure in filter(lambda each: each.is_shown, measures):
        flown, planned = (side.get(measure.key) for side in sides)
        change = f"{flown / planned - 1:+.1%}" if planned and flown is not None else ""
        rows.append([measure.header, *map(measure.text, sides), change])
    method = record["method"]
    headers = ["", "flown", f"plan ({method})" if method else "no legal plan", "change"]
    notes = [*_charges(measured, scenario), *measured.notes]
    if measured.plan:
        flown_path = measured.flight.trajectories
        offsets = flown_path - measured.plan.trajectories[:, : flown_path.shape[1]]
        if (off_m := np.linalg.norm(offsets, axis=2).max()) > scenario.flight.altitude_m:
            notes.insert(0, f"It is up to {off_m:,.0f} m from this plan. Did it fly another one?")
    tables = [Table(f"{scenario.name}: the flown log", headers, rows, 1, notes)]
    return [*tables, _zones_table(measured.clearances)] if measured.clearances else tables


def _charges(measured: Measurement, scenario: Scenario) -> Iterator[str]:
    """Each UAV's energy against its own battery."""
    if not (battery_wh := scenario.vehicle.battery_wh):
        return
    for uav, level_j in enumerate(measured.energies_j):
        height_m = measured.flight.scenario.flight.altitude_m
        height_m += uav * scenario.vehicle.altitude_step_m
        whole_wh = (level_j + vertical_j(height_m, scenario.energy.airframe)) / JOULES_PER_WH
        whose = f" for UAV {uav + 1}" if scenario.fleet else ""
        share = f"which is {whole_wh / battery_wh:.0%} of the battery's {battery_wh:g} Wh"
        yield f"With a usual climb and landing, the model gives {whole_wh:.1f} Wh{whose}, {share}."


def _zones_table(clearances: tuple[Clearance, ...]) -> Table:
    rows = []
    for each in clearances[: _NEAREST + sum(each.to_margin_m < 0 for each in clearances)]:
        verdict = "entered only the margin" if each.to_margin_m < 0 else "kept clear"
        if each.to_zone_m < 0:
            verdict = "left the fence" if each.keep_in else "entered the zone"
        rows.append([each.name, verdict, f"{each.to_zone_m:.2f}", f"{each.to_margin_m:.2f}"])
    title = f"Least distances, negative inside: the nearest {len(rows):,} of {len(clearances):,}"
    return Table(title, ["zone", "the flight", "to the zone, m", "to its margin, m"], rows, 2)
