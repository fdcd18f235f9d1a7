"""Results as tables in the terminal."""

from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from uav_bench.results import Comparison, records
from uav_env.errors import counted

if TYPE_CHECKING:
    from uav_bench.scoreboard import Entry

_COLUMNS = (
    ("throughput", "throughput", ".2f"),
    ("bps/Hz\nper slot", "mean_bps_hz", ".2f"),
    ("Mbit", "megabits", ".1f"),
    ("worst\nrate", "worst_rate", ".2f"),
    ("zone\nclear. m", "clearance_m", ".3f"),
    ("kbit\nper J", "kilobits_per_joule", ".1f"),
    ("time s", "seconds", ".2f"),
)
_OUTAGES = (("score", "score", ".2f"), ("outage", "outage_rate", ".0%"))
_SHARES = (("of\nbest", "share_of_best", ".2%"), ("of\nbound", "share_of_bound", ".2%"))
_STATUS_STYLES = {
    "infeasible": "red",
    "feasible": "green",
    "violates": "yellow",
    "not_found": "red",
}
_FAULTS = {
    "rate": "slots with an outage",
    "zone": "legs in a no-fly zone",
    "speed": "legs too fast",
    "arrival": "ends missed",
}


def print_table(
    title: str, headers: Sequence[str], rows: Sequence[Sequence[Text]], names: int
) -> None:
    """The first `names` columns are words and the rest numbers. Nothing is ever cut short."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
    for index, header in enumerate(headers):
        table.add_column(Text(header), justify="left" if index < names else "right")
    for row in rows:
        table.add_row(*row)
    console = Console(width=10_000)
    console.print(Text(title, style="bold"))
    console.print(table)


def print_comparison(comparison: Comparison) -> None:
    scenario, found = comparison.scenario, records(comparison)
    columns = (
        _OUTAGES * scenario.forgives_outages + _COLUMNS + _SHARES * bool(comparison.case.reference)
    )
    for row in found:
        row["kilobits_per_joule"] = row["bits_per_joule"] and row["bits_per_joule"] / 1000
    rows = [
        [
            Text(row["method"] + " (hindsight)" * row["hindsight"]),
            Text(row["status"], style=_STATUS_STYLES[row["status"]]),
            *(
                Text("-" if row[key] is None else format(row[key], spec))
                for _, key, spec in columns
            ),
        ]
        for row in found
    ]
    title = (
        f"{scenario.name}: {counted(len(scenario.users), 'user')}, "
        f"{counted(len(scenario.zones), 'zone')}, {counted(scenario.flight.slots, 'slot')}, "
        f"{scenario.radio.power_dbm:g} dBm"
    )
    print_table(title, ["method", "status", *(header for header, _, _ in columns)], rows, 2)
    for row in found:
        faults = [f"{_FAULTS[key]}: {n}" for key, n in (row["violations"] or {}).items() if n]
        if row["status"] == "violates":
            print(f"{row['method']}: not a legal flight, so it scores 0 ({'; '.join(faults)}).")
        if (gap := row["gap"]) is not None:
            bound = row["upper_bound"]
            print(f"{row['method']}: no flight exceeds {bound:.2f}, a gap of {gap:.2%}.")
        if row["message"]:
            print(f"{row['method']}: {row['message']}")
    print()


def print_scoreboard(entries: Sequence["Entry"]) -> None:
    from uav_bench.scoreboard import HEADERS, cells

    for title, group in groupby(entries, lambda entry: entry.title):
        members = list(group)
        count, solved = (members[0].summary[key] for key in ("scenarios", "with_optimum"))
        note = "" if solved == count else f", {solved} with a known optimum"
        rows = [[Text(cell) for cell in cells(entry)] for entry in members]
        print_table(f"{title}: {counted(count, 'scenario')}{note}", HEADERS, rows, 1)
        print()
    print("Shares are of the optimum, with illegal flights as 0 and 95% bootstrap intervals.")
