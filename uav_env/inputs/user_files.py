"""Users from a table or a layer of points: a row for each, or a recorded track."""

import re
from collections import defaultdict
from functools import cache
from typing import Any

import numpy as np

from uav_env.basics.errors import counted, log
from uav_env.basics.jit import Floats, Ints
from uav_env.inputs.account import Account, note, span
from uav_env.inputs.maps import texts_in
from uav_env.inputs.tables import finding, placing
from uav_env.inputs.tables.columns import TRACK_COLUMNS, USER_COLUMNS, VELOCITY_COLUMNS
from uav_env.inputs.tables.fixes import SAME_M, Fixes
from uav_env.inputs.tables.sheets import Wanted
from uav_env.inputs.words import clean_name, name_key, squashed
from uav_env.problem.flight_spec import FlightSpec
from uav_env.problem.scenario import MAX_USERS, User

Tables = list[dict[str, Any]]


def read_users(account: Account, range_m: float, have_velocities: bool) -> list[User]:
    """Velocities are read only if the users' mobility model takes them."""
    columns = USER_COLUMNS | VELOCITY_COLUMNS if have_velocities else USER_COLUMNS
    max_rows = 100 * MAX_USERS if account.keys.filter else MAX_USERS
    sheet = finding.sheet_in(account, Wanted(columns, max_rows=max_rows))
    finding.settle(sheet)
    sheet.explain()
    users = []
    for point, row in zip(placing.positions_in(sheet, range_m).tolist(), sheet.rows, strict=True):
        keys = (key for key in ("min_rate", "data_mbit") if sheet.text(row, key))
        facts: dict[str, object] = {key: sheet.number(row, key) for key in keys}
        facts |= {"position": point, "name": next(texts_in(sheet.text(row, "name")), "")}
        if any(sheet.text(row, key) for key in VELOCITY_COLUMNS):
            account.check_named(VELOCITY_COLUMNS, sheet.found, "column")
            facts["velocity_mps"] = [sheet.number(row, key) for key in VELOCITY_COLUMNS]
        users.append(User.parse(facts, f"{account.path}: {sheet.where(row)}"))
    account.used = len(users)
    note("values", f"min_rate is {span([user.min_rate for user in users], 'bps/Hz')}")
    note("result", f"{account.close('user')}.")
    return users


def read_tracks(account: Account, flight: FlightSpec, drops_short: bool) -> tuple[Tables, Tables]:
    """The tracks, with times counted from take-off, and a user for each."""
    sheet = finding.sheet_in(account, Wanted(TRACK_COLUMNS, ("user", "time", "lat", "lon")))
    sheet.found.pop("user", None)
    for match in reversed(sheet.options.get("user", [])):
        # A column that never repeats numbers the rows, and names no user.
        if "user" in sheet.chosen or len({r.cells[match.at] for r in sheet.rows}) < len(sheet.rows):
            sheet.found["user"] = match
    fixes = Fixes(sheet, flight)
    _check_for_more_users(fixes)
    rows_of = {name: fixes.ordered(rows) for name, rows in _rows_by_user(fixes).items()}
    spans = fixes.times_s[np.array([rows[[0, -1]] for rows in rows_of.values()])]
    usual = _take_off(spans, flight.duration_s, drops_short)
    times = (fixes.times_s - (usual if fixes.take_off is None else fixes.take_off)).round(6)
    tracks = []
    users = []
    for name, rows in rows_of.items():
        own = times[rows]
        if own[0] > 0 or own[-1] < flight.duration_s:
            account.left_out["of tracks that are too short"] += len(rows)
            if drops_short:
                continue
            offer = "mobility.leave_out_short", True, "To drop such tracks"
            where = sheet.where(sheet.rows[rows[0 if own[0] > 0 else -1]])
            both = f"{own[0]:g} to {own[-1]:g} s, and the flight 0 to {flight.duration_s:g} s"
            cause = f"the track is too short. It spans {both}. Check take_off, and the unit of time"
            account.stop(f"{where}: {cause}.", *([offer] if len(rows_of) > 1 else []))
        fixes.check_gaps(rows, (own[1:] > 0) & (own[:-1] < flight.duration_s), flight.slot_s)
        tracks.append({"user": name, "points": np.column_stack([own, fixes.places[rows]]).tolist()})
        given = (sheet.rows[at] for at in rows.tolist() if "min_rate" in sheet.found)
        rates = {sheet.number(row, "min_rate") for row in given if sheet.text(row, "min_rate")}
        if len(rates) > 1:
            account.stop(f"user {name!r} has more than one min_rate.", ("columns.min_rate", ""))
        rate = {"min_rate": rates.pop()} if rates else {}
        position = [float(np.interp(0.0, own, axis)) for axis in fixes.places[rows].T]
        users.append({"name": name, "position": position} | rate)
        account.used += len(rows)
    if not 0 < len(tracks) <= MAX_USERS:
        account.stop(f"{len(tracks):,} tracks span the flight. The limit is 1 to {MAX_USERS:,}.")
    held = f"{counted(len(tracks), 'track')}, at {span(times, 's')} after take-off"
    log.warning("%s: %s. It has %s.", account.path.name, account.close("row"), held)
    return tracks, users


def _check_for_more_users(fixes: Fixes) -> None:
    """A column may name the users if it splits one name, or tells rows of one time apart."""
    sheet = fixes.sheet
    if "user" in sheet.chosen:
        return
    names = [sheet.text(row, "user") for row in sheet.rows]
    own = sheet.header("user") if "user" in sheet.found else ""
    repeats = len(names) - len(set(zip(names, fixes.times_s, strict=True)))
    rivals = {match.at for match in sheet.options.get("user", ()) if "name" in own.lower()}
    for at, header in enumerate(sheet.headers):
        is_free = at not in sheet.taken and not re.search("(?i)sec|time|milli", header)
        if is_free and (repeats or at in rivals):
            users = [(name, row.cells[at]) for name, row in zip(names, sheet.rows, strict=True)]
            is_apart = len(set(zip(users, fixes.times_s, strict=True))) == len(users)
            if is_apart and len(set(names)) < len(set(users)) <= len(users) / 2:
                offers = ("columns.user", header or at + 1), ("columns.user", own, "If it doesn't")
                sheet.account.stop(f"its column {header!r} may name the users.", *offers)


def _rows_by_user(fixes: Fixes) -> dict[str, Ints]:
    sheet = fixes.sheet
    account = fixes.sheet.account
    times = fixes.times_s
    lone = {clean_name(account.path.stem): np.arange(len(sheet.rows))}
    if "user" not in sheet.found:
        if "user" not in sheet.chosen and not _is_one_way(fixes):
            cause = "no column names the user, and its rows are not one user's track. Its header "
            cause += f"is {sheet.headers!r:.300}. Rows with no fix can be left out by no_data."
            account.stop(cause, ("columns.user", ...), ("columns.user", "", "If they are"))
        return lone
    header = sheet.header("user")
    spellings: dict[str, str] = {}
    name_of = cache(lambda text: spellings.setdefault(name_key(text), clean_name(text)))
    rows_of: dict[str, list[int]] = defaultdict(list)
    for index, text in enumerate(sheet.texts("user")):
        rows_of[name_of(text)].append(index)
    if unnamed := [sheet.label(sheet.rows[index]) for index in rows_of.get("", ())]:
        account.stop(f"{unnamed[0]} names no user.", ("waive", unnamed))
    is_sure = "user" in sheet.chosen or squashed(header).startswith(("user", "name"))
    if not is_sure and len(rows_of) > 1 and np.diff(np.sort(times)).all() and _is_one_way(fixes):
        # A name that ends before the next begins can't be a user that shares the flight with it.
        spans = sorted((times[rows].min(), times[rows].max()) for rows in rows_of.values())
        if np.diff(np.ravel(spans)).min() >= 0:
            return lone
        cause = f"its rows are one way, though {header!r} has {len(rows_of):,} values."
        as_one = "columns.user", "", "If those are one user's receivers"
        account.stop(cause, as_one, ("columns.user", header, "If each is a user"))
    return {name: np.array(rows) for name, rows in rows_of.items()}


def _is_one_way(fixes: Fixes) -> bool:
    """Several users' rows, taken as one track, go to and fro or faster than any vehicle."""
    places = fixes.places[np.argsort(fixes.times_s, kind="stable")]
    moves = np.linalg.norm(np.diff(places, axis=0), axis=1)
    skips = np.linalg.norm(places[2:] - places[:-2], axis=1)
    zigzags = len(skips) > 1 and np.median(moves) > 10 + 1.2 * np.median(skips)
    return not (zigzags or (moves > 100 * np.diff(np.sort(fixes.times_s)) + SAME_M).any())


def _take_off(spans: Floats, duration_s: float, keeps_most: bool) -> float:
    """The first time, from 0 on, that all tracks share, or else the most."""
    starts = np.sort(np.maximum(spans[:, 0], 0.0))
    spans = spans - (0, duration_s - 1e-6)
    firsts, lasts = np.sort(spans[spans[:, 0] <= spans[:, 1]], axis=0).T
    counts = np.searchsorted(firsts, starts, "right") - np.searchsorted(lasts, starts, "left")
    return float(starts[np.argmax(counts) if keeps_most else -1])
