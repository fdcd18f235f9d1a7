"""Recorded tracks: a row for each user and time."""

from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from uav_env.basics.errors import InputError, counted, log, toml_line
from uav_env.basics.jit import Floats
from uav_env.inputs.file_report import begin, note, note_extent, span
from uav_env.inputs.formats.content import MAX_ROWS
from uav_env.inputs.formats.query import Query
from uav_env.inputs.projection import Projection
from uav_env.inputs.tables import placing
from uav_env.inputs.tables.columns import TRACK_COLUMNS
from uav_env.inputs.tables.finding import sheet_in
from uav_env.inputs.tables.sheets import Row, Sheet, Wanted
from uav_env.inputs.tables.times import epoch_scale, moment_s, times_in
from uav_env.inputs.words import SECONDS, clean_name, name_key
from uav_env.mobility.models import Mobility
from uav_env.problem.flight_spec import FlightSpec
from uav_env.problem.scenario import MAX_USERS

_GAP = 2.5  # Times a user's usual interval.
_SAME_M = 30.0  # Two rows of one time are one fix if a vehicle goes this far in a second.
_WANTED = Wanted(
    TRACK_COLUMNS,
    lambda keys: bool(keys & {"time", "date"}) and placing.has_position(keys),
    f"user, time, and {placing.WANTED}",
    MAX_ROWS,
    "mobility",
    ("user", "time", "lat", "lon"),
)


class _Trace(NamedTuple):
    """One user's fixes, in order of time."""

    name: str
    rows: list[Row]
    times: Floats
    places: Floats


def read_tracks(
    path: Path, projection: Projection | None, flight: FlightSpec, options: Mobility
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """The tracks, with times counted from take-off, and a user for each."""
    begin("tracks", path)
    sheet = sheet_in(path, _WANTED, options.columns, Query("mobility", "layer", options.layer))
    _drop_unplaced(sheet)
    if not sheet.rows:
        raise InputError(f"{path}: it holds no tracks.")
    rows_of = _rows_by_user(sheet, path)
    sheet.explain(placing.unused_keys(sheet))
    times = times_in(sheet, options.time_unit, options.day_first)
    places = placing.positions_in(sheet, projection, flight.range_m)
    traces = [_trace(name, rows, sheet, times, places) for name, rows in rows_of.items()]
    if repeats := len(sheet.rows) - sum(len(trace.rows) for trace in traces):
        warning = "warning: %s: %s left out, with the time of an earlier one and within %g m of it."
        log.warning(warning, sheet.source, counted(repeats, "row"), _SAME_M)
    take_off = _take_off(traces, flight, options, sheet)
    traces = [trace._replace(times=(trace.times - take_off).round(6)) for trace in traces]
    if options.leave_out_short:
        traces = _spanning(traces, flight, path)
    if len(traces) > MAX_USERS:
        raise InputError(f"{path}: {len(traces):,} users, over the limit of {MAX_USERS:,}.")
    tracks, users = [], []
    for trace in traces:
        _check_times(trace, sheet, flight, options.max_gap_s)
        tracks.append(
            {"user": trace.name, "points": np.column_stack([trace.times, trace.places]).tolist()}
        )
        rates = {sheet.number(row, "min_rate") for row in trace.rows if sheet.text(row, "min_rate")}
        if len(rates) > 1:
            raise InputError(f"{path}: user {trace.name!r} has more than one min_rate.")
        users.append({"name": trace.name} | ({"min_rate": rates.pop()} if rates else {}))
    note_extent(places)
    note("values", f"time is {span(times - take_off, 's')} after take-off")
    note("result", f"{counted(len(tracks), 'track')} from {counted(len(sheet.rows), 'row')}.")
    return tracks, users


def _drop_unplaced(sheet: Sheet) -> None:
    """A logger writes these while it has no fix. A long gap is still refused."""
    keys = placing.position_keys(sheet)
    placed = [row for row in sheet.rows if not placing.is_unplaced(sheet, row, keys)]
    if lost := len(sheet.rows) - len(placed):
        log.warning(
            "warning: %s: %s with no position left out.", sheet.source, counted(lost, "row")
        )
    sheet.rows = placed


def _rows_by_user(sheet: Sheet, path: Path) -> dict[str, list[int]]:
    # A column that never repeats numbers the rows, and names no user.
    repeating = (
        match
        for match in sheet.options.get("user", ())
        if len({row.cells[match.at] for row in sheet.rows}) < len(sheet.rows)
    )
    if match := next(repeating, None):
        sheet.found["user"] = match
    elif "user" not in sheet.chosen:
        sheet.found.pop("user", None)
        return {clean_name(path.stem): list(range(len(sheet.rows)))}
    rows_of, spellings = defaultdict(list), dict[str, str]()

    @cache
    def name_of(text: str) -> str:
        return spellings.setdefault(name_key(clean_name(text)), clean_name(text))

    for index, text in enumerate(sheet.texts("user")):
        if not (name := name_of(text)):
            raise InputError(f"{sheet.source}: {sheet.label(sheet.rows[index])} names no user.")
        rows_of[name].append(index)
    return rows_of


def _trace(name: str, indices: list[int], sheet: Sheet, times: Floats, places: Floats) -> _Trace:
    order = np.array(indices)[np.argsort(times[indices], kind="stable")]
    repeats = np.flatnonzero(np.diff(times[order]) < 1e-6) + 1
    moved = np.linalg.norm(places[order[repeats]] - places[order[repeats - 1]], axis=1) > _SAME_M
    if "user" not in sheet.found and _jumps_about(times[order], places[order]):
        raise InputError(
            f"{sheet.source}: no column names the user, and its rows are not one user's track. Its "
            f"header is {sheet.headers!r:.300}. {sheet.advice('user')}"
        )
    for n in repeats[moved][:1]:
        first, second = (sheet.rows[order[at]] for at in (n - 1, n))
        raise InputError(
            f"{sheet.where(second)}: its time repeats that of {sheet.label(first)}, at another "
            "place."
        )
    order = np.delete(order, repeats)
    return _Trace(name, [sheet.rows[index] for index in order], times[order], places[order])


def _jumps_about(times: Floats, places: Floats) -> bool:
    """Several users' rows, taken as one track, go to and fro or faster than any vehicle."""
    moves = np.linalg.norm(np.diff(places, axis=0), axis=1)
    skips = np.linalg.norm(places[2:] - places[:-2], axis=1)
    zigzags = len(skips) > 1 and np.median(moves) > 10 + 1.2 * np.median(skips)
    return bool(zigzags or (moves > 100 * np.diff(times) + _SAME_M).any())


def _take_off(traces: list[_Trace], flight: FlightSpec, options: Mobility, sheet: Sheet) -> float:
    """Unless it is given: the first time, from 0 on, that all tracks share, or else the most."""
    starts = np.sort(np.maximum([trace.times[0] for trace in traces], 0.0))
    if isinstance(given := options.take_off, float):
        return given * (SECONDS[options.time_unit] if options.time_unit else epoch_scale(given))
    if given is not None:
        if (moment := moment_s(given, options.day_first is not False)) is None:
            raise InputError(
                f"mobility.take_off must be seconds, hh:mm:ss or ISO 8601 (got {given!r:.40})."
            )
        # A bare clock means the first day of the file.
        return moment + (starts[0] // 86_400 * 86_400 if moment < 86_400 else 0)
    take_off = starts[-1]
    if options.leave_out_short:
        spans = np.array([(t.times[0], t.times[-1] - flight.duration_s + 1e-6) for t in traces])
        firsts, lasts = np.sort(spans[spans[:, 0] <= spans[:, 1]], axis=0).T
        counts = np.searchsorted(firsts, starts, "right") - np.searchsorted(lasts, starts, "left")
        take_off = starts[np.argmax(counts)]
    if take_off > starts[0]:
        log.warning(
            "%s: take-off is %g s after its first time.", sheet.source, take_off - starts[0]
        )
    return float(take_off)


def _spans(trace: _Trace, flight: FlightSpec) -> bool:
    return bool(trace.times[0] <= 0 and trace.times[-1] >= flight.duration_s)


def _spanning(traces: list[_Trace], flight: FlightSpec, path: Path) -> list[_Trace]:
    kept = [trace for trace in traces if _spans(trace, flight)]
    if not kept:
        raise InputError(f"{path}: no track spans the flight. Check take_off and duration_s.")
    short = len(traces) - len(kept)
    log.warning(
        "%s: %s kept, %d left out as too short.", path.name, counted(len(kept), "user"), short
    )
    return kept


def _check_times(trace: _Trace, sheet: Sheet, flight: FlightSpec, max_gap_s: float | None) -> None:
    times, steps = trace.times, np.diff(trace.times)
    if not _spans(trace, flight):
        raise InputError(
            f"{sheet.where(trace.rows[0 if times[0] > 0 else -1])}: the track is too short. It "
            f"spans {times[0]:g} to {times[-1]:g} s, and the flight 0 to {flight.duration_s:g} s. "
            f"Choose take_off, or drop such tracks {toml_line('mobility', 'leave_out_short', True)}"
        )
    most = max_gap_s or max(_GAP * float(np.median(steps)), flight.slot_s)
    in_flight = (times[1:] > 0) & (times[:-1] < flight.duration_s)
    for n in np.flatnonzero((steps > most + 1e-6) & in_flight)[:1]:
        raise InputError(
            f"{sheet.where(trace.rows[n + 1])}: a gap of {steps[n]:g} s since "
            f"{sheet.label(trace.rows[n])}. Fill it, or bridge it with a straight line "
            + toml_line("mobility", "max_gap_s", int(np.ceil(steps[in_flight].max())))
        )
    if steps.min() >= 1000 and not (steps % 100).any() and times[1] - times[0] > flight.duration_s:
        log.warning(
            "warning: %s: user %r has a fix only every %g s. If they are milliseconds, say so "
            + toml_line("mobility", "time_unit", "ms"),
            sheet.source,
            trace.name,
            steps.min(),
        )
