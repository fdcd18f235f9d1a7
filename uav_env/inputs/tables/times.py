"""Times as loggers write them: seconds, epoch counts, clocks and dates in any common order."""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Floats
from uav_env.inputs.account import Account, note
from uav_env.inputs.tables.sheets import Sheet
from uav_env.inputs.words import SECONDS

_DATE = re.compile(
    r"((?:\d{1,4}|[a-z]{3,9})([-/. ]) ?(?:\d{1,2}|[a-z]{3,9}),?[-/. ] ?\d{1,4})\b[ ,t]*(.*)"
)
_CLOCK = re.compile(
    r"(\d{1,2}):(\d\d)(:\d\d(?:[.,]\d+)?)? ?([ap]m)? ?(z|utc|gmt)? ?([+-]\d\d:?(?:\d\d)?)?"
)
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)T?([0-2]\d[0-5]\d[0-5]\dZ?)")
_NO_COUNT = re.compile(f"(?s:.*[:/].*)|{_COMPACT.pattern}|{_DATE.pattern}")
_RECENT_S = 6e8, 4.2e9  # The seconds since 1970 of the years 1989 to 2103.
_EPOCH = datetime(1970, 1, 1)
_DAY_S = 86_400


class Clock(NamedTuple):
    """Each row's time in seconds. Dates count from 1970, in the zone of the file's first row."""

    times_s: Floats
    zone: timedelta | None = timedelta()
    is_bare: bool = False  # Whether the times are counts whose unit nothing states.


def _seconds(moment: datetime, zone: timedelta | None) -> float:
    if moment.tzinfo and zone is not None:
        return moment.timestamp() + zone.total_seconds()
    return (moment - _EPOCH).total_seconds()


def _moment(text: str, day_first: bool) -> datetime | None:
    """A bare clock is on the first day of 1970."""
    with suppress(ValueError):
        compact = _COMPACT.fullmatch(text)
        return datetime.fromisoformat("T".join(compact.groups()) if compact else text)
    # These are how pandas writes a duration, and how a stopwatch shows minutes and seconds.
    words = re.sub(r"^(\d\d?:\d\d\.\d+)$", r"0:\1", text.lower().removeprefix("0 days").strip())
    day = _EPOCH
    with suppress(ValueError, OverflowError):
        if date := _DATE.fullmatch(re.sub(r"(\d)t(\d)", r"\1 \2", words)):
            day = _day(date[1], day_first or date[2] == ".")
            words = date[3] or "0:00"
        # Alone, 12:30 could be hours and minutes, or minutes and seconds.
        if (clock := _CLOCK.fullmatch(words)) and (date or clock[3] or clock[4]):
            hours, minutes, seconds, half, utc, offset = clock.groups("")
            hour = int(hours) % 12 if half else int(hours)
            if half == "pm":
                hour += 12
            zone = offset or ("Z" if utc else "")
            moment = datetime.fromisoformat(f"{day.date()}T00:{minutes}{seconds}{zone}")
            return moment + timedelta(hours=hour)
    return None


@lru_cache(maxsize=4096)
def _day(text: str, day_first: bool) -> datetime:
    from dateutil.parser import parse

    first, second = re.findall(r"\d+|[a-z]+", text)[:2]
    has_order = first.isdigit() and second.isdigit() and len(first) < 3
    day = parse(text, dayfirst=day_first and has_order)
    # dateutil turns to another order where the given one is impossible, which would mix orders.
    if has_order and int(first) != (day.day if day_first else day.month):
        raise ValueError
    return day


def clock_in(sheet: Sheet) -> Clock:
    account = sheet.account
    texts = sheet.texts("time" if "time" in sheet.found else "date")
    if "time" in sheet.found and not any(map(_NO_COUNT.fullmatch, texts)):
        return _counted(sheet)
    if {"time", "date"} <= sheet.found.keys():
        texts = list(map(_dated, sheet.texts("date"), texts))
    is_open = account.keys.day_first is None and not texts[0][:4].isdigit()
    orders = (True, False) if is_open else (account.keys.day_first is not False,)
    readings = [{text: _moment(text, order) for text in set(texts)} for order in orders]
    best = min(readings, key=lambda each: list(each.values()).count(None))
    zone = (best[texts[0]] or _EPOCH).utcoffset()
    for row, text in zip(sheet.rows, texts, strict=True):
        moment = best[text]
        if moment is None or (moment.tzinfo is None) != (zone is None):
            cause = "time must be seconds, hh:mm:ss, or a date and a time, in one form throughout"
            account.stop(f"{sheet.where(row)}: {cause} (got {text!r:.40}).")
    whole = (map(each.get, texts) for each in readings if None not in each.values())
    seconds = (np.array([_seconds(moment, zone) for moment in each if moment]) for each in whole)
    times, *others = sorted(seconds, key=np.ptp)
    # The order of day and month doesn't matter within one day, and midnight shows which it is.
    if any(np.ptp(other - times) > 1e-3 for other in others) and np.ptp(times) > _DAY_S / 2:
        offers = ("day_first", True, "If it is the first"), ("day_first", False, "If the second")
        account.stop("its dates are ambiguous, as either number could be the day.", *offers)
    note("times", f"{texts[0]!r} is {_EPOCH + timedelta(seconds=times[0]):%d %B %Y, %X}")
    return Clock(_past_midnight(times), zone=zone)


def _past_midnight(times: Floats) -> Floats:
    """Bare clocks start again at 0."""
    if times.max() <= _DAY_S and np.diff(np.sort(times), prepend=times.min()).max() > _DAY_S / 2:
        return np.where(times < (times.min() + times.max()) / 2, times + _DAY_S, times)
    return times


def _dated(date: str, time: str) -> str:
    """Spreadsheets add midnight to a date."""
    date = re.sub(r"[ T]00:00(:00(\.0+)?)?Z?$", "", date)
    date = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", date)
    is_split = _CLOCK.fullmatch(time.lower()) and _DATE.fullmatch(date.lower())
    return f"{date} {time}" if is_split else time


def _counted(sheet: Sheet) -> Clock:
    times = sheet.numbers("time")[:, 0]
    if sheet.found["time"].unit == "hhmmss":
        return Clock(_past_midnight(times))
    if sheet.has_unit("time"):
        return Clock(times)
    for unit in ("s", "ms", "us", "ns"):
        # A count since power-on can be as large as a coarser one since 1970, but has vast steps.
        scaled = np.unique(times) * SECONDS[unit]
        if _RECENT_S[0] < np.median(scaled) < _RECENT_S[1] and np.ptp(scaled) < 900 * len(scaled):
            note("times", f"a count of {unit} since 1970")
            return Clock(times * SECONDS[unit])
    return Clock(times, is_bare=True)


def check_unit(clock: Clock, account: Account, duration_s: float) -> None:
    """Bare counts are seconds only if they could hardly be anything else."""
    counts = np.unique(clock.times_s)
    steps = np.diff(counts)
    if not (clock.is_bare and steps.size):
        return
    step = float(np.median(steps))
    unit = ""
    if step >= 5 and steps.sum() >= 100 * duration_s:
        unit = next((each for each in ("ms", "us") if step * SECONDS[each] < 100), "ns")
    elif counts[-1] < 240_000 and (counts % 100 < 60).all() and (steps - step == 40).any():
        unit = "hhmmss"
    elif 30_000 < counts[0] < 70_000 and steps.sum() < 1:  # A spreadsheet numbers its days so.
        unit = "days"
    if unit:
        cause = f"its times, such as {counts[0]:.15g}, rise by {step:g} and state no unit."
        account.stop(cause, ("units.time", unit), ("units.time", "s"))


def take_off_on(clock: Clock, account: Account) -> float | None:
    """The key `take_off`. With no zone it is in the file's, and with no day on the file's first."""
    given = account.keys.take_off
    if not isinstance(given, str):
        unit = account.keys.units.get("time") if account.kind == "tracks" else None
        while given and given > _RECENT_S[1] and not unit:  # It is a finer count since 1970.
            given /= 1000
        return given and given * SECONDS.get(unit or "s", 1.0)
    if (moment := _moment(given, account.keys.day_first is not False)) is None:
        account.stop(f"take_off must be a count, hh:mm:ss or ISO 8601 (got {given!r:.40}).")
    if moment.tzinfo and clock.zone is None:
        account.stop(f"its times have no zone, so leave that of take_off {given!r} out.")
    seconds = _seconds(moment, clock.zone)
    first = max(float(clock.times_s.min()), 0.0)
    if moment.year > 1970:
        return seconds
    later = first + (seconds - first) % _DAY_S
    return later - _DAY_S if later > clock.times_s.max() else later
