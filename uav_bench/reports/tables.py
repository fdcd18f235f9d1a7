"""Results as tables in the terminal."""

import html
import io
from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from uav_bench.runs.results import (
    ALLOCATION_FAULTS,
    BATTERY_FAULTS,
    FAULTS,
    FLEET_FAULTS,
    Comparison,
    method_label,
    records,
)
from uav_env import Flight, Scenario
from uav_env.basics.errors import counted
from uav_env.motion.vehicle_spec import JOULES_PER_WH

if TYPE_CHECKING:
    from uav_bench.reports.scoreboard import Entry

MAX_MAPS = 12  # Scenarios in one figure or video.
_COLUMNS = (
    ("throughput", "throughput", ".2f"),
    ("bps/Hz\nper slot", "mean_bps_hz", ".2f"),
    ("Mbit", "megabits", ".1f"),
    ("worst\nrate", "worst_rate", ".2f"),
    ("zone\nclear. m", "clearance_m", ".3f"),
    ("kbit\nper J", "kilobits_per_joule", ".1f"),
    ("time s", "seconds", ".2f"),
)
_OUTAGE = (("outage", "outage_rate", ".0%"),)
_ENERGY = (("energy\nWh", "energy_wh", ".3f"),)
_APART = (("UAVs\napart m", "separation_m", ".1f"),)
_FAULTS = FAULTS | FLEET_FAULTS | BATTERY_FAULTS | ALLOCATION_FAULTS
_LISTED_USERS = 12
_SHARES = (("of\nbest", "share_of_best", ".2%"), ("of\nbound", "share_of_bound", ".2%"))
_STATUS_STYLES = dict.fromkeys(("infeasible", "not_found"), "red")
_STATUS_STYLES |= {"feasible": "green", "violates": "yellow"}


class Table(NamedTuple):
    """The first `names` columns are words and the rest numbers. Nothing is ever cut short."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    names: int
    notes: Sequence[str] = ()

    def show(self, console: Console | None = None) -> None:
        table = rich.table.Table(
            box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0)
        )
        for index, header in enumerate(self.headers):
            table.add_column(Text(header), justify="left" if index < self.names else "right")
        for row in self.rows:
            table.add_row(*(Text(cell, style=_STATUS_STYLES.get(cell, "")) for cell in row))
        console = console or Console(width=10_000)
        for part in (Text(self.title, style="bold"), table, *map(Text, self.notes), ""):
            console.print(part)

    def as_text(self) -> str:
        text = io.StringIO()
        self.show(Console(file=text, width=10_000, color_system=None, force_jupyter=False))
        return text.getvalue()

    def as_html(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            return "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells)

        rows = [line("th", self.headers), *(line("td", row) for row in self.rows)]
        table = line("caption", [self.title]) + "".join(f"<tr>{row}</tr>" for row in rows)
        # These classes keep a notebook from reading a name with dollar signs as a formula.
        body = f"<table>{table}</table>{line('p', self.notes)}"
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def comparison_table(comparison: Comparison) -> Table:
    scenario, found = comparison.scenario, records(comparison)
    objective, columns = scenario.objective, _COLUMNS + _SHARES * bool(comparison.reference)
    scored = not objective.is_sum_rate
    columns = _OUTAGE * scenario.forgives_outages + columns
    columns += _ENERGY * scenario.counts_energy
    columns += _APART * any("separation_m" in row for row in found)
    if scored or scenario.forgives_outages:
        header = f"{objective.kind}\n{objective.unit}" if scored else "score"
        spec = f".{objective.traits.decimals}f"
        flown = [] if objective.traits.is_separable else [("flown\nscore", "flown_score", spec)]
        columns = ((header, "score", spec), *flown, *columns)
    for row in found:
        row["kilobits_per_joule"] = row["bits_per_joule"] and row["bits_per_joule"] / 1000
        row["energy_wh"] = row["energy_j"] and row["energy_j"] / JOULES_PER_WH
    rows = [
        [
            method_label(row),
            row["status"],
            *("-" if row[key] is None else format(row[key], spec) for _, key, spec in columns),
        ]
        for row in found
    ]
    notes = []
    for row in found:
        method, bound = row["method"], row["upper_bound"]
        if row["status"] == "violates":
            faults = "; ".join(f"{_FAULTS[key]}: {n}" for key, n in row["violations"].items() if n)
            notes.append(f"{method}: not a legal flight, so it scores 0 ({faults}).")
            details = comparison.flights[method].violation_details
            notes += [f"{method}: {words}." for words in details.values()]
        if (gap := row["gap"]) is not None:
            bound = f"{bound:.3f} {objective.unit}" if scored else f"{bound:.2f}"
            notes.append(f"{method}: no flight exceeds {bound}, a gap of {gap:.2%}.")
        if row["beats_reference"] and (reference := comparison.case.reference):
            notes.append(
                f"{method}: this is the best flight found, so shares are of it. The "
                f"reference (global's flight, or a suite's stored one) scores {reference.best:.6g}."
            )
        if row["solver"]:
            notes.append(f"{method}: its convex steps were solved by {row['solver']}.")
        if scenario.utility.totals_heading and (flight := comparison.results[method].flight):
            notes.append(f"{method}: {_user_totals(flight)}")
        if row["message"]:
            notes.append(f"{method}: {row['message']}")
    if not objective.traits.is_separable:
        notes.append(_two_scores(scenario.is_known_at_takeoff))
    headers = ["method", "status", *(header for header, _, _ in columns)]
    return Table(_title(scenario), headers, rows, 2, notes)


def _two_scores(is_known_at_takeoff: bool) -> str:
    best = "the best allocation" if is_known_at_takeoff else "the best allocation in hindsight"
    return (
        f"A path's score is with {best}, and its flown score with the env's causal scheduler. "
        "A method that chose its own allocation keeps it in both."
    )


def _title(scenario: Scenario) -> str:
    fleet, radio = scenario.fleet, scenario.radio
    parts = [f"{counted(len(fleet.uavs), 'UAV')} ({fleet.spectrum})"] if fleet else []
    parts += [counted(len(scenario.users), "user"), counted(len(scenario.zones), "zone")]
    parts += [counted(len(scenario.buildings), "building")] if scenario.buildings else []
    parts += [counted(scenario.flight.slots, "slot"), f"{radio.power_dbm:g} dBm"]
    parts += [] if radio.power == "fixed" else [radio.power]
    parts += [f"{wh:g} Wh battery"] if (wh := scenario.vehicle.battery_wh) else []
    parts += [f"{wh:g} Wh of it in reserve"] if (wh := scenario.vehicle.reserve_wh) else []
    return f"{scenario.name}: {', '.join(parts)}"


def _user_totals(flight: Flight) -> str:
    values = flight.scenario.utility.scale * flight.totals
    unit = flight.scenario.utility.total_unit
    if len(values) > _LISTED_USERS:
        return f"the users get from {values.min():.2f} to {values.max():.2f} {unit}."
    return f"the users get {', '.join(f'{value:.2f}' for value in values)} {unit}."


def scoreboard_tables(entries: Sequence["Entry"], failures: Sequence[str]) -> list[Table]:
    from uav_bench.reports.scoreboard import cells, headers_for, yardstick_of

    tables = []
    for title, group in groupby(entries, lambda entry: entry.title):
        members = list(group)
        count, solved = (members[0].summary[key] for key in ("scenarios", "with_optimum"))
        known = "best found" if members[0].is_loose else "known optimum"
        note = "" if solved == count else f", {solved} with a {known}"
        if not (objective := members[0].objective).is_sum_rate:
            note += f", scored by {objective.kind} in {objective.unit}"
        headers = headers_for(members)
        rows = [cells(entry, headers) for entry in members]
        notes = [
            f"{entry.method}: on {counted(wins, 'scenario')} it beats the reference (global's "
            "flight, or a suite's stored one), so shares there are of its own flight."
            for entry in members
            if (wins := entry.summary["beats_reference"])
        ]
        if not objective.traits.is_separable:
            notes.append(_two_scores(members[0].is_known_at_takeoff))
        heading = f"{title}: {counted(count, 'scenario')}{note}"
        tables.append(Table(heading, headers, rows, 1, notes))
    key = f"Shares are of the {yardstick_of(entries)}, "
    key += "with illegal flights as 0 and 95% bootstrap intervals."
    return [*tables[:-1], tables[-1]._replace(notes=["", *tables[-1].notes, *failures, key])]
