"""Names and units as people write them."""

import re
import unicodedata


def unit_named(names: str, size: float = 1.0) -> dict[str, float]:
    """The spellings of one unit, each with its size."""
    return dict.fromkeys(names.split(), size)


METRES = unit_named("m meter meters metre metres mtr")
METRES |= unit_named("km kms kilometer kilometers kilometre kilometres", 1e3)
METRES |= unit_named("cm", 1e-2)
METRES |= unit_named("mm", 1e-3)
METRES |= unit_named("ft f foot feet", 0.3048)
METRES |= unit_named("yd yard yards", 0.9144)
METRES |= unit_named("mi sm mile miles statutemile statutemiles", 1609.344)
METRES |= unit_named("nm nmi nauticalmile nauticalmiles", 1852.0)

SECONDS = unit_named("s sec secs second seconds")
SECONDS |= unit_named("ms msec millis millisecond milliseconds", 1e-3)
SECONDS |= unit_named("us μs usec micros microsecond microseconds", 1e-6)
SECONDS |= unit_named("ns nsec nanos nanoseconds", 1e-9)
SECONDS |= unit_named("min mins minute minutes", 60.0)
SECONDS |= unit_named("h hr hour hours", 3600.0)
SECONDS |= unit_named("days", 86_400.0)

_SEA = re.compile(r"\b(a?msl|asl|sea|sealevel|abs|absolute|ele|elevation)\b")
_GROUND = re.compile(r"\b(agl|rel|relative|take ?off|ground)\b")


def squashed(text: object) -> str:
    """Letters and digits only, in lower case, so that `Min Rate` equals `min_rate`."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(text)).lower())


def spaced(text: str) -> str:
    """The words of a header or a key, so that `OSD.flyTime [s]` is `osd fly time s`."""
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", text))
    return " ".join(re.findall(r"[^\W_]+", apart.lower()))


def datum_in(text: str) -> str:
    """What a height with this header or unit is measured from: "amsl", "agl", or "" if unsaid."""
    if _SEA.search(spaced(text)):
        return "amsl"
    return "agl" if _GROUND.search(spaced(text)) else ""


def clean_name(value: object) -> str:
    words = str(value)
    if not words.isprintable():
        words = "".join(c if c.isprintable() or c == "\u200d" else " " for c in words)
    return " ".join(words.split())[:200]


def name_key(name: str) -> str:
    """Equal for names that differ only in letter case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).split()).casefold()


def value_key(value: object) -> str:
    """The same for a value, where 3 equals 3.0."""
    return "" if value is None else re.sub(r"(?<=\d)[.,]0+$", "", name_key(str(value)))
