"""Numbers and degrees as people type them. Each function raises `ValueError` with the cause."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping

from uav_env.inputs.words import squashed

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_PLAIN = re.compile(r"-?\d{1,300}(\.(\d{1,2}|\d{4,}))?")
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # Either decimals or thousands.
_THOUSANDS = re.compile(r"[+-]?\d{1,3}((,\d{3})+\.|(\.\d{3})+,|([ '’]\d{3})+[.,]?)\d*")
_WITH_UNIT = re.compile(r"(.*?[\d.]) ?([^\W\d_][^\d]*)")
_NOTAM = re.compile(r"^(\d{2,3})(\d\d)(\d\d[.\d]*[nsew])$")  # As in 512836N.
_PART = r"\d+(?:[.,]\d+)?"
_SEXAGESIMAL = re.compile(
    rf"([nsew+-])? ?({_PART}) ?(?:(?:°|o|deg|d|:| ) ?(?:({_PART}) ?(?:(?:['′’:]|m| ) ?"
    rf"(?:({_PART}) ?(?:[\"”]|''|′′|’’)?)?)?)?)? ?([nsew])?"
)


def _tidy(text: str) -> str:
    return unicodedata.normalize("NFKC", text).lower().replace("−", "-").strip().lstrip("'")


def decimal(text: str, decimal_mark: str | None) -> float:
    """`decimal_mark` is the file's, if that is known. It settles what 1,250 means."""
    if _PLAIN.fullmatch(text):
        return float(text)
    words = _tidy(text)
    if GROUPED.fullmatch(words) and decimal_mark not in (words[-4], "any"):
        raise ValueError(f"{text!r} is ambiguous: {words[-4]!r} may mark thousands or decimals")
    if _THOUSANDS.fullmatch(words):
        words = re.sub(r"[.,](?=.*[.,])|[ '’]", "", words)
    words = words.replace(",", ".")
    if not _NUMBER.fullmatch(words) or not math.isfinite(float(words)):
        raise ValueError(f"must be a decimal number (got {text!r:.40})")
    return float(words)


def decimal_mark(texts: Iterable[str], delimiter: str, degrees: Iterable[str] = ()) -> str | None:
    """That of the numbers which leave no doubt, or else the usual one for this delimiter."""
    clear = [*degrees, *(text for text in texts if not GROUPED.fullmatch(text))]
    marks = {text[at] for text in clear if (at := max(text.rfind("."), text.rfind(","))) >= 0}
    marks = marks or {"," if delimiter == ";" else "."}
    return marks.pop() if len(marks) == 1 else None


def quantity(text: str, units: Mapping[str, float], mark: str | None) -> tuple[float, float | None]:
    """The number, and the size of the unit that follows it, if one does."""
    parts = None if text[-1:].isdigit() else _WITH_UNIT.fullmatch(_tidy(text))
    if parts and squashed(parts[2]) in units:
        return decimal(parts[1], mark), units[squashed(parts[2])]
    return decimal(text, mark), None


def degrees(text: str, sides: str) -> float:
    """Decimal, or with minutes and seconds. `sides` is "ns" or "ew"."""
    if _PLAIN.fullmatch(text):
        return float(text)
    parts = _SEXAGESIMAL.fullmatch(_NOTAM.sub(r"\1 \2 \3", _tidy(text)))
    if not parts:
        return decimal(text, "any")
    before, *numbers, after = parts.groups()
    whole, minutes, seconds = (decimal(each or "0", "any") for each in numbers)
    side = after or before or "+"
    is_clash = bool(before and after) or side not in sides + "+-"
    if is_clash or max(minutes, seconds) > 60 or (numbers[1] and whole % 1):
        raise ValueError(f"must be degrees {' or '.join(sides.upper())} (got {text!r:.40})")
    return (-1 if side in "sw-" else 1) * (whole + minutes / 60 + seconds / 3600)


def ends_in_sum(texts: Iterable[str]) -> bool:
    """Whether the last number is the sum of two or more before it, as far as rounding allows."""
    matches = (_NUMBER.search(text.replace(",", ".")) for text in texts)
    numbers = [float(match[0]) for match in matches if match]
    return len(numbers) > 2 and math.isclose(sum(numbers[:-1]), numbers[-1], rel_tol=1e-3)


def unpacked(value: float, unit: str) -> float:
    """NMEA packs degrees and minutes, or a clock, into the digits of one number."""
    if unit not in ("ddmm", "hhmmss"):
        return value
    hundreds, rest = divmod(abs(value), 100)
    if unit == "ddmm":
        return math.copysign(hundreds + rest / 60, value)
    return 3600 * (hundreds // 100) + 60 * (hundreds % 100) + rest
