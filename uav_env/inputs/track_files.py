"""Recorded tracks from CSV: a row for each user and time."""

from collections import defaultdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from uav_env.basics.errors import InputError
from uav_env.basics.files import decode, read_bytes
from uav_env.basics.jit import Floats
from uav_env.inputs import placing
from uav_env.inputs.map_zone import clean_name, name_key
from uav_env.inputs.projection import Projection
from uav_env.inputs.sheets import POSITION_COLUMNS, Column, Sheet
from uav_env.inputs.user_files import MIN_RATE_COLUMN
from uav_env.inputs.zone_files import MAX_FILE_MB
from uav_env.problem.flight_spec import FlightSpec

MAX_ROWS = 500_000
_GAP = 2.5  # Times a user's usual interval.
_COLUMNS = POSITION_COLUMNS | {
    "user": Column(("user", "userid", "username", "name", "id", "track", "vehicle")),
    "time": Column(
        ("time", "t", "timestamp", "datetime", "seconds"), ("", "s", "sec", "seconds", "utc")
    ),
    "min_rate": MIN_RATE_COLUMN,
}
Table = dict[str, Any]


def read_tracks(
    path: Path, projection: Projection | None, flight: FlightSpec, max_gap_s: float | None
) -> tuple[list[Table], list[Table]]:
    """The tracks, and a user for each. Take-off is at time 0, or at the first time if later."""
    sheet = Sheet(
        decode(read_bytes(path, MAX_FILE_MB), path, guess=True),
        path,
        _COLUMNS,
        lambda keys: {"user", "time"} <= keys and placing.has_position(keys),
        f"user, time, and {placing.WANTED}",
        MAX_ROWS,
    )
    if not sheet.rows:
        raise InputError(f"{path}: it holds no tracks.")
    rows_of = defaultdict(list)
    spellings: dict[str, str] = {}
    for index, (line, row) in enumerate(sheet.rows):
        if not (name := clean_name(row["user"])):
            raise InputError(f"{path}: row {line} names no user.")
        rows_of[spellings.setdefault(name_key(name), name)].append(index)
    times = np.array([_seconds(sheet, line, row) for line, row in sheet.rows])
    times = (times - max(times.min(), 0.0)).round(6)
    points = np.column_stack([times, placing.positions_in(sheet, projection, flight.range_m)])
    lines = np.array([line for line, _ in sheet.rows])
    tracks, users = [], []
    for name, indices in rows_of.items():
        indices.sort(key=times.__getitem__)
        _check_times(times[indices], lines[indices], flight, max_gap_s, f"{path}: user {name!r}")
        tracks.append({"user": name, "points": points[indices].tolist()})
        rates = {
            sheet.number(*sheet.rows[i], "min_rate")
            for i in indices
            if sheet.rows[i][1].get("min_rate")
        }
        if len(rates) > 1:
            raise InputError(f"{path}: user {name!r} has more than one min_rate.")
        users.append({"name": name} | ({"min_rate": rates.pop()} if rates else {}))
    return tracks, users


def _seconds(sheet: Sheet, line: int, row: dict[str, str]) -> float:
    text = row["time"]
    if ":" not in text:
        return sheet.number(line, row, "time")
    for candidate in (text, f"1970-01-01T{text.zfill(8)}" if text.count(":") == 2 else ""):
        try:
            moment = datetime.fromisoformat(candidate)
        except ValueError:
            continue
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    raise InputError(
        f"{sheet.where(line, row)}: time must be seconds, hh:mm:ss or ISO 8601 (got {text!r:.40})."
    )


def _check_times(
    times: Floats, lines: Floats, flight: FlightSpec, max_gap_s: float | None, who: str
) -> None:
    steps = np.diff(times)
    for n in np.flatnonzero(steps == 0)[:1]:
        raise InputError(f"{who}, row {lines[n + 1]}: its time repeats that of row {lines[n]}.")
    if times[0] > 0 or times[-1] < flight.duration_s:
        raise InputError(
            f"{who}, row {lines[0 if times[0] > 0 else -1]}: the track is too short. It spans "
            f"{times[0]:g} to {times[-1]:g} s, and the flight 0 to {flight.duration_s:g} s."
        )
    most = max_gap_s or max(_GAP * float(np.median(steps)), flight.slot_s)
    for n in np.flatnonzero(
        (steps > most + 1e-6) & (times[1:] > 0) & (times[:-1] < flight.duration_s)
    )[:1]:
        raise InputError(
            f"{who}, row {lines[n + 1]}: a gap of {steps[n]:g} s since row {lines[n]}. Fill it, or "
            "set mobility.max_gap_s to bridge it with a straight line."
        )
