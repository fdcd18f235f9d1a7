"""What a UAV logged of its flight: a row for each time, at any rate."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Floats
from uav_env.inputs.account import account_of
from uav_env.inputs.file_report import note
from uav_env.inputs.tables import finding, placing
from uav_env.inputs.tables.columns import LOG_COLUMNS
from uav_env.inputs.tables.fixes import Fixes
from uav_env.inputs.tables.sheets import Wanted
from uav_env.problem.scenario import Scenario

_STILL_M = 3.0  # A logger may pause while the UAV stands, and a fix wanders this much.
_BRIDGED_S = 5.0


class Log(NamedTuple):
    """One UAV's fixes."""

    times_s: Floats  # (P,), rising, on the file's own clock.
    places: Floats  # (P, 2), in the scenario's metres.
    heights_m: Floats | None  # (P,), upwards.
    is_above_sea: bool | None  # It is None if the file doesn't say.
    start_s: float | None  # The time at which the first slot begins, if the scenario gives it.


def read_logs(path: Path, scenario: Scenario) -> list[Log]:
    """A log for each UAV that the file holds."""
    account = account_of("log", path, scenario)
    sheet = finding.sheet_in(account, Wanted(LOG_COLUMNS, ("time", "lat", "lon")))
    fixes = Fixes(sheet, scenario.flight)
    heights, datum = placing.heights_in(sheet) if "altitude" in sheet.found else (None, "")
    is_above_sea = datum == "amsl" if datum else None
    uavs = np.array([sheet.text(row, "uav") for row in sheet.rows])
    logs = []
    for uav in np.unique(uavs):
        rows = fixes.ordered(np.flatnonzero(uavs == uav))
        if len(rows) < 2:
            account.stop("a log needs two fixes or more for each UAV.")
        moves = np.linalg.norm(np.diff(fixes.places[rows], axis=0), axis=1) > _STILL_M
        fixes.check_gaps(rows, moves, max(scenario.flight.slot_s, _BRIDGED_S))
        own = None if heights is None else heights[rows]
        logs.append(Log(fixes.times_s[rows], fixes.places[rows], own, is_above_sea, fixes.take_off))
        account.used += len(rows)
    note("result", f"{account.close('row')}.")
    return logs
