"""Times as loggers write them: seconds, epoch counts, clocks and dates in any common order."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import lru_cache

import numpy as np

from uav_env.basics.errors import InputError, toml_line
from uav_env.basics.jit import Floats
from uav_env.inputs.file_report import note
from uav_env.inputs.tables.sheets import Sheet
from uav_env.inputs.words import SECONDS

_DATE = re.compile(
    r"((?:\d{1,4}|[a-z]{3,9})([-/. ]) ?(?:\d{1,2}|[a-z]{3,9}),?[-/. ] ?\d{1,4})\b[ ,t]*(.*)"
)
_CLOCK = re.compile(
    r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(?:z|utc|gmt)? ?([+-]\d\d:?(?:\d\d)?)?"
)
_COMPACT = re.compile(r"(19|20)\d\d[01]\d[0-3]\dT?[0-2]\d[0-5]\d[0-5]\dZ?")
# Seconds since 1970 stay below the last of these until the year 5000.
_EPOCHS = ((1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3))
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAY_S = 86_400


def moment_s(text: str, day_first: bool = True) -> float | None:
    """Seconds since 1970, or for a bare clock, since midnight. A time with no zone is UTC."""
    with suppress(ValueError):
        moment = datetime.fromisoformat(
            f"{text[:8]}T{text[8:].lstrip('T')}" if _COMPACT.fullmatch(text) else text
        )
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    words, day = text.lower().strip(), _EPOCH
    with suppress(ValueError, OverflowError):
        if date := _DATE.fullmatch(re.sub(r"(\d)t(\d)", r"\1 \2", words)):
            day = _day(date[1], day_first or date[2] == ".")
            words = date[3] or "0:00"
        if clock := _CLOCK.fullmatch(words):
            return (day + _since_midnight(clock, bool(date))).timestamp()
    return None


@lru_cache(maxsize=4096)
def _day(text: str, day_first: bool) -> datetime:
    from dateutil.parser import parse

    first, second = re.findall(r"\d+|[a-z]+", text)[:2]
    has_order = first.isdigit() and second.isdigit() and len(first) < 3
    day = parse(text, dayfirst=day_first and has_order).replace(tzinfo=UTC)
    # dateutil turns to another order where the given one is impossible, which would mix orders.
    if has_order and int(first) != (day.day if day_first else day.month):
        raise ValueError
    return day


def _since_midnight(clock: re.Match[str], has_date: bool) -> timedelta:
    hours, minutes, seconds, half, zone = clock.groups()
    fraction = float((seconds or "0").replace(",", "."))
    # Alone, 12:30 could be hours and minutes, or minutes and seconds.
    if int(hours) > 24 or int(minutes) > 59 or fraction >= 61 or not (seconds or half or has_date):
        raise ValueError
    hour = int(hours) % 12 + 12 * (half == "pm") if half else int(hours)
    digits = (zone or "+00").replace(":", "")
    ahead = int(digits[0] + "1") * (60 * int(digits[1:3]) + int(digits[3:] or 0))
    return timedelta(hours=hour, minutes=int(minutes) - ahead, seconds=fraction)


def epoch_scale(value: float) -> float:
    return next((scale for least, scale in _EPOCHS if abs(value) >= least), 1.0)


def _is_clock(text: str) -> bool:
    return ":" in text or "/" in text or bool(_COMPACT.fullmatch(text) or _DATE.fullmatch(text))


def times_in(sheet: Sheet, time_unit: str | None, day_first: bool | None) -> Floats:
    """Each row's time in seconds."""
    texts = sheet.texts("time" if "time" in sheet.found else "date")
    if {"time", "date"} <= sheet.found.keys():
        dates = sheet.texts("date")
        texts = [
            f"{_bare_date(date)} {text}"
            if _CLOCK.fullmatch(text.lower()) and _is_date(date)
            else text
            for date, text in zip(dates, texts, strict=True)
        ]
    if "time" in sheet.found and not any(map(_is_clock, texts)):
        return _counted(sheet, time_unit)
    orders = (True, False) if day_first is None else (day_first,)
    distinct = dict.fromkeys(texts)
    readings = [{text: moment_s(text, order) for text in distinct} for order in orders]
    whole = [
        np.array([each[text] for text in texts]) for each in readings if None not in each.values()
    ]
    if not whole:
        best = min(readings, key=lambda each: list(each.values()).count(None))
        numeric = (n for n, text in enumerate(texts) if best[text] is None)
        row = sheet.rows[at := next(numeric)]
        raise InputError(
            f"{sheet.where(row)}: time must be seconds, hh:mm:ss, or a date and a time, in one "
            f"form throughout (got {texts[at]!r:.40})."
        )
    times = _settled(whole, sheet)
    if times.max() <= _DAY_S and np.diff(np.sort(times), prepend=times.min()).max() > _DAY_S / 2:
        times += _DAY_S * (times < (times.min() + times.max()) / 2)  # Bare clocks passed midnight.
    note("times", f"{texts[0]!r} is {_EPOCH + timedelta(seconds=times[0]):%d %B %Y, %X} UTC")
    return times


def _bare_date(date: str) -> str:
    """Spreadsheets add midnight to a date."""
    date = re.sub(r"[ T]00:00(:00(\.0+)?)?Z?$", "", date)
    return f"{date[:4]}-{date[4:6]}-{date[6:]}" if re.fullmatch(r"\d{8}", date) else date


def _is_date(date: str) -> bool:
    return bool(_DATE.fullmatch(_bare_date(date).lower()))


def _counted(sheet: Sheet, time_unit: str | None) -> Floats:
    times = np.array([sheet.number(row, "time") for row in sheet.rows])
    if time_unit and (own := sheet.unit(sheet.rows[0], "time")) in SECONDS:
        if SECONDS[own] != SECONDS[time_unit]:
            raise InputError(
                f"{sheet.source}: its times are in {own}, and time_unit is {time_unit}."
            )
        return times
    if not time_unit and 30_000 < times.min() < times.max() < min(times.min() + 1, 70_000):
        raise InputError(
            f"{sheet.source}: its times look like a spreadsheet's day numbers, such as "
            f"{times[0]:.5f}. Format that column as a date and time with seconds, and save it "
            "again. If they are seconds, say so " + toml_line("mobility", "time_unit", "s")
        )
    scale = SECONDS[time_unit] if time_unit else epoch_scale(float(np.median(times)))
    if not sheet.unit(sheet.rows[0], "time"):
        note("times", f"a count of {next(unit for unit in SECONDS if SECONDS[unit] == scale)}")
    return times * scale


def _settled(readings: list[Floats], sheet: Sheet) -> Floats:
    """The order of day and month doesn't matter within one day, and midnight shows which it is."""
    shortest, *others = sorted(readings, key=np.ptp)
    for other in others:
        if np.ptp(other - shortest) > 1e-3 and np.ptp(shortest) > _DAY_S / 2:
            raise InputError(
                f"{sheet.source}: its dates are ambiguous, as either number could be the day. Say "
                f"true or false {toml_line('mobility', 'day_first', ...)}"
            )
    return shortest
