"""A table of timed positions, as tracks and flight logs both are."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Bools, Floats, Ints
from uav_env.inputs.account import account_of, note
from uav_env.inputs.tables import finding, placing, times
from uav_env.inputs.tables.columns import LOG_COLUMNS
from uav_env.inputs.tables.sheets import Row, Sheet, Wanted
from uav_env.inputs.words import squashed
from uav_env.problem.flight_spec import FlightSpec
from uav_env.problem.scenario import Scenario

SAME_M = 30.0  # Two rows of one time are one fix if a vehicle goes this far in a second.
_BLANK = {"", "nan", "na", "n/a", "null", "none", "-"}
_NO_FIX = {"0", "none", "no fix", "no_fix", "false"}

_STILL_M = 3.0  # A logger may pause while the UAV stands, and a fix wanders this much.
_BRIDGED_S = 5.0


class Fixes:
    """Each row's time in seconds and its place in metres. Rows with no fix are left out."""

    def __init__(self, sheet: Sheet, flight: FlightSpec) -> None:
        projection = sheet.account.projection
        has_zeros = "lat" in sheet.form and projection and np.abs(projection.origin).max() > 1
        is_mavlink = "fix" in sheet.found and squashed(sheet.header("fix")) == "fixtype"
        no_fix = _NO_FIX | {"1"} if is_mavlink else _NO_FIX
        first, last = sheet.found[sheet.form[0]].at, sheet.found[sheet.form[-1]].at

        def has_no_fix(row: Row) -> bool:
            a, b = row.cells[first], row.cells[last]
            is_blank = a.lower() in _BLANK and b.lower() in _BLANK
            is_zero = bool(has_zeros) and not (a + b).strip("0.,+-eE")
            return is_blank or is_zero or sheet.text(row, "fix").lower() in no_fix

        finding.settle(sheet, has_no_fix)
        clock = times.clock_in(sheet)
        self.sheet = sheet
        self.times_s = clock.times_s
        self.places = placing.positions_in(sheet, flight.range_m)
        times.check_unit(clock, sheet.account, flight.duration_s)
        self.take_off = times.take_off_on(clock, sheet.account)
        sheet.explain()

    def ordered(self, rows: Ints) -> Ints:
        """One mover's rows in order of time. One that repeats a fix is left out, and counted."""
        sheet = self.sheet
        order = rows[np.argsort(self.times_s[rows], kind="stable")]
        repeats = np.flatnonzero(np.diff(self.times_s[order]) < 1e-6) + 1
        moves_m = np.linalg.norm(np.diff(self.places[order], axis=0), axis=1)
        if clashes := [sheet.rows[at] for at in order[repeats[moves_m[repeats - 1] > SAME_M]]]:
            cause = f"{sheet.where(clashes[0])}: its time repeats an earlier one, at another place."
            sheet.account.stop(cause, ("waive", list(map(sheet.label, clashes))))
        sheet.account.left_out["with the time and place of an earlier one"] += len(repeats)
        return np.delete(order, repeats)

    def check_gaps(self, order: Ints, is_needed: Bools, usual_s: float) -> None:
        """`is_needed` says which intervals matter. Those up to `usual_s` are bridged unasked."""
        sheet = self.sheet
        steps = np.diff(self.times_s[order]).round(6)
        most_s = sheet.account.keys.max_gap_s or max(2.5 * float(np.median(steps)), usual_s)
        is_gap = (steps > most_s) & is_needed
        if is_gap.any():
            n = is_gap.argmax()
            before, after = sheet.rows[order[n]], sheet.rows[order[n + 1]]
            cause = f"{sheet.where(after)}: a gap of {steps[n]:g} s since {sheet.label(before)}."
            longest_s = int(np.ceil(steps[is_needed].max()))
            sheet.account.stop(cause, ("max_gap_s", longest_s, "To bridge it with a straight line"))


class Log(NamedTuple):
    """One UAV's fixes."""

    times_s: Floats  # (P,), rising, on the file's own clock.
    places: Floats  # (P, 2), in the scenario's metres.
    heights_m: Floats | None  # (P,), upwards.
    datum: str  # Of the heights: "amsl", "agl", or "" if the file doesn't say.
    start_s: float | None  # The time at which the first slot begins, if the scenario gives it.


def read_logs(path: Path, scenario: Scenario) -> list[Log]:
    """A log for each UAV that the file holds."""
    account = account_of("log", path, scenario)
    sheet = finding.sheet_in(account, Wanted(LOG_COLUMNS, ("time", "lat", "lon")))
    fixes = Fixes(sheet, scenario.flight)
    heights, datum = placing.heights_in(sheet) if "altitude" in sheet.found else (None, "")
    uavs = np.array([sheet.text(row, "uav") for row in sheet.rows])
    logs = []
    for uav in np.unique(uavs):
        rows = fixes.ordered(np.flatnonzero(uavs == uav))
        if len(rows) < 2:
            account.stop("a log needs two fixes or more for each UAV.")
        moves = np.linalg.norm(np.diff(fixes.places[rows], axis=0), axis=1) > _STILL_M
        fixes.check_gaps(rows, moves, max(scenario.flight.slot_s, _BRIDGED_S))
        own = None if heights is None else heights[rows]
        logs.append(Log(fixes.times_s[rows], fixes.places[rows], own, datum, fixes.take_off))
        account.used += len(rows)
    note("result", f"{account.close('row')}.")
    return logs
