"""Results as tables in the terminal."""

import html
import io
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from uav_bench.reports.columns import Column, score_spec, scoreboard_columns
from uav_bench.reports.options import Report
from uav_bench.reports.scoreboard import Entry, grouped, yardstick_of
from uav_bench.runs.results import FAULTS, Comparison, Row, method_label
from uav_env import Flight, Scenario
from uav_env.basics.errors import counted
from uav_env.motion.vehicle_spec import JOULES_PER_WH

MAX_MAPS = 12  # Scenarios in one figure or video.
_LISTED_USERS = 12
_RECORD = (
    "a RECORD, as it beats the suite's stored one. Please save it with --out, and attach that "
    "folder's results.json to an issue or a pull request of uav-ofdma."
)
_BEATEN = (
    "it beats the reference (global's flight, or a suite's stored one), so shares there are of its "
    "own flight."
)
_STYLES = {"feasible": "green", "violates": "yellow", "infeasible": "red", "not_found": "red"}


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
            table.add_row(*(Text(cell, style=_STYLES.get(cell, "")) for cell in row))
        console = console or Console(width=10_000)
        for part in (Text(self.title, style="bold"), table, *map(Text, self.notes), ""):
            console.print(part)

    def as_text(self) -> str:
        text = io.StringIO()
        self.show(Console(file=text, width=10_000, color_system=None, force_jupyter=False))
        return text.getvalue()

    def as_markdown(self) -> str:
        def line(cells: Sequence[str], names: int = self.names) -> str:
            words = [re.sub(r"([\\`*_{}\[\]<>|~&$!#@:])", r"\\\1", cell) for cell in cells[:names]]
            return f"| {' | '.join([*words, *cells[names:]])} |\n"

        rule = "|" + "---|" * self.names + "--:|" * (len(self.headers) - self.names) + "\n"
        return line(self.headers, len(self.headers)) + rule + "".join(map(line, self.rows))

    def as_html(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            return "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells)

        rows = [line("th", self.headers), *(line("td", row) for row in self.rows)]
        table = line("caption", [self.title]) + "".join(f"<tr>{row}</tr>" for row in rows)
        # These classes keep a notebook from reading a name with dollar signs as a formula.
        body = f"<table>{table}</table>{line('p', self.notes)}"
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def comparison_table(comparison: Comparison, records: list[Row], report: Report) -> Table:
    """A row for each method on one scenario."""
    scenario = comparison.scenario
    columns = [column for column in _columns(comparison, records, report) if column.is_shown]
    columns += [Column(name, name, ".4g") for name in report.metrics]
    rows = []
    notes: list[str] = []
    for row, (name, result) in zip(records, comparison.results.items(), strict=True):
        rows.append([method_label(row), row["status"], *(each.text(row) for each in columns)])
        notes += (f"{name}: {words}" for words in _notes(row, result.flight, comparison))
    if records and records[0]["bound"] and all(row["gap"] is None for row in records):
        notes.append(f"No flight exceeds {_amount(records[0]['bound'], scenario)}.")
    if not scenario.objective.traits.is_separable:
        notes.append(_two_scores(scenario.is_known_at_takeoff))
    headers = ["method", "status", *(column.header for column in columns)]
    return Table(_title(scenario), headers, rows, 2, notes)


def _columns(comparison: Comparison, records: list[Row], report: Report) -> list[Column]:
    scenario = comparison.scenario
    objective = scenario.objective
    header = "score" if objective.is_sum_rate else f"{objective.kind}\n{objective.unit}"
    spec = f".{objective.traits.decimals}f"
    has_shares = bool(comparison.reference)
    has_band = report.whole_band and objective.unit == "bps/Hz"
    return [
        Column(header, "score", spec, not objective.is_sum_rate or scenario.forgives_outages),
        Column("flown\nscore", "flown_score", spec, not objective.traits.is_separable),
        Column("bps/Hz\nof band", "score", ".3f", has_band, 1 / report.scale_for(scenario)),
        Column("outage", "outage_rate", ".0%", scenario.forgives_outages),
        Column("throughput", "throughput", ".2f"),
        Column("bps/Hz\nper slot", "mean_bps_hz", ".2f"),
        Column("Mbit", "megabits", ".1f"),
        Column("worst\nrate", "worst_rate", ".2f"),
        Column("zone\nclear. m", "clearance_m", ".3f"),
        Column("kbit\nper J", "bits_per_joule", ".1f", unit=1000),
        Column("time s", "seconds", ".2f"),
        Column("of\nbest", "share_of_best", ".2%", has_shares),
        Column("of\nbound", "share_of_bound", ".2%", has_shares),
        Column("shielded", "shielded_rate", ".0%", any(row["shielded_rate"] for row in records)),
        Column("energy\nWh", "energy_j", ".3f", scenario.counts_energy, JOULES_PER_WH),
        Column("UAVs\napart m", "separation_m", ".1f", bool(scenario.fleet)),
    ]


def _amount(score: float, scenario: Scenario) -> str:
    objective = scenario.objective
    return f"{score:.2f}" if objective.is_sum_rate else f"{score:.3f} {objective.unit}"


def _notes(row: Row, flight: Flight | None, comparison: Comparison) -> Iterator[str]:
    """The sentences below the table on one method."""
    if flight and not flight.feasible:
        counts = (f"{FAULTS.get(kind, kind)}: {n}" for kind, n in flight.violations.items() if n)
        yield f"not a legal flight, so it scores 0 ({'; '.join(counts)})."
        yield from (f"{words}." for words in flight.violation_details.values())
    if row["gap"] is not None:
        words = _amount(row["upper_bound"], comparison.scenario)
        yield f"no flight exceeds {words}, a gap of {row['gap']:.2%}."
    if row["beats_reference"] and (reference := comparison.case.reference):
        scored = f"(global's flight, or a suite's stored one) scores {reference.best:.6g}"
        yield f"this is the best flight found, so shares are of it. The reference {scored}."
    if row.get("is_record"):
        yield f"this flight is {_RECORD}"
    if row["solver"]:
        yield f"its convex steps were solved by {row['solver']}."
    if flight and (utility := flight.scenario.utility).totals_heading:
        totals = utility.scale * flight.totals
        words = f"from {totals.min():.2f} to {totals.max():.2f}"
        if len(totals) <= _LISTED_USERS:
            words = ", ".join(f"{total:.2f}" for total in totals)
        yield f"the users get {words} {utility.total_unit}."
    if row.get("energies_j"):
        amounts = ", ".join(f"{each / JOULES_PER_WH:.3f}" for each in row["energies_j"])
        yield f"the UAVs take {amounts} Wh."
    if row["message"]:
        yield row["message"]


def _two_scores(is_known_at_takeoff: bool) -> str:
    best = "the best allocation" if is_known_at_takeoff else "the best allocation in hindsight"
    scores = f"A path's score is with {best}, and its flown score with the env's causal scheduler."
    return f"{scores} A method that chose its own allocation keeps it in both."


def _title(scenario: Scenario) -> str:
    fleet = scenario.fleet
    vehicle = scenario.vehicle
    each = " each" if fleet else ""
    parts = [
        fleet and f"{counted(len(fleet.uavs), 'UAV')} ({fleet.spectrum})",
        counted(len(scenario.users), "user"),
        counted(len(scenario.zones), "zone"),
        counted(len(scenario.buildings), "building") if scenario.buildings else None,
        counted(scenario.flight.slots, "slot"),
        f"{scenario.radio.power_dbm:g} dBm",
        None if scenario.radio.power == "fixed" else scenario.radio.power,
        f"{vehicle.battery_wh:g} Wh battery{each}" if vehicle.battery_wh else None,
        f"{vehicle.reserve_wh:g} Wh of it in reserve" if vehicle.reserve_wh else None,
    ]
    return f"{scenario.name}: {', '.join(part for part in parts if part)}"


def scoreboard_rows(entries: list[Entry]) -> list[dict[str, str]]:
    """Each entry's cells by their headers. The shares' intervals stand for the scores'."""
    columns = scoreboard_columns(entries)
    bare = ("score", "gap") if columns["gap"].is_shown else ()
    rows = [{"method": method_label(entry.summary)} for entry in entries]
    for name, column in columns.items():
        for row, entry in zip(rows, entries, strict=True) if column.is_shown else ():
            row[column.header] = column.text(entry.summary, name not in bare)
    return rows


def scoreboard_tables(entries: Sequence[Entry], failures: Sequence[str]) -> list[Table]:
    """A table for each group of scenarios. The notes on them all follow the last one."""
    *tables, last = map(_group_table, grouped(entries, lambda entry: entry.title).values())
    key = f"Shares are of the {yardstick_of(entries)}, "
    key += "with illegal flights as 0 and 95% bootstrap intervals."
    if any(entry.summary["runs"] > 1 for entry in entries):
        key += " Those are over the scenarios and a method's runs together."
    if entries[0].report.whole_band:
        key += " Rates are means over the slots, in bps/Hz of the whole band."
    return [*tables, last._replace(notes=["", *last.notes, *failures, key])]


def _group_table(members: list[Entry]) -> Table:
    first = members[0]
    title = f"{first.title}: {counted(first.summary['scenarios'], 'scenario')}"
    if (solved := first.summary["with_optimum"]) != first.summary["scenarios"]:
        title += f", {solved} with a {'best found' if first.is_loose else 'known optimum'}"
    if not first.objective.is_sum_rate:
        title += f", scored by {first.objective.kind} in {first.objective.unit}"
    if (bound := first.summary["mean_bound"]) is not None:
        title += f", mean upper bound {bound:{score_spec(first.objective, first.report)}}"
    notes = [
        f"{entry.method}: on {counted(entry.summary[key], 'scenario')} {words}"
        for key, words in (("beats_reference", _BEATEN), ("records", f"its flight is {_RECORD}"))
        for entry in members
        if entry.summary[key]
    ]
    if not first.objective.traits.is_separable:
        notes.append(_two_scores(bool(first.columns["_is_known_at_takeoff"].all())))
    rows = scoreboard_rows(members)
    return Table(title, list(rows[0]), [list(row.values()) for row in rows], 1, notes)
