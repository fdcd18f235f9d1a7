"""Names and units as people write them."""

import re
import unicodedata
from typing import Any


def _units(*groups: tuple[float, str]) -> dict[str, float]:
    return {name: size for size, names in groups for name in names.split()}


METRES = _units(
    (1.0, "m meter meters metre metres mtr"),
    (1e3, "km kms kilometer kilometers kilometre kilometres"),
    (1e-2, "cm"),
    (1e-3, "mm"),
    (0.3048, "ft foot feet"),
    (0.9144, "yd yard yards"),
    (1609.344, "mi sm mile miles statutemile statutemiles"),
    (1852.0, "nm nmi nauticalmile nauticalmiles"),
)
SECONDS = _units(
    (1.0, "s sec secs second seconds"),
    (1e-3, "ms msec millis millisecond milliseconds"),
    (1e-6, "us μs usec micros microseconds"),
    (1e-9, "ns nsec nanos nanoseconds"),
    (60.0, "min mins minute minutes"),
    (3600.0, "h hr hour hours"),
)


def squashed(text: Any) -> str:
    """Letters and digits only, in lower case, so that `Min Rate` equals `min_rate`."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(text)).lower())


def clean_name(value: Any) -> str:
    if not (words := str(value)).isprintable():
        words = "".join(c if c.isprintable() or c == "\u200d" else " " for c in words)
    return " ".join(words.split())[:200]


def name_key(name: str) -> str:
    """Equal for names that differ only in letter case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).split()).casefold()
