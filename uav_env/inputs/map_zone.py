"""A zone as a map file gives it, whatever the format."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from uav_env.basics.errors import InputError
from uav_env.basics.fields import MAX_LENGTH_M
from uav_env.basics.jit import Floats
from uav_env.inputs.heights import SURFACE, UNLIMITED, Limit
from uav_env.inputs.projection import check_degrees

MAX_NESTING = 64
HEIGHT_WORDS = re.compile(r"floor|ceil|lower|upper|alt|height|\d ?ft\b|feet|agl|msl", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Volume:
    """A polygon's rings, or with a radius, one ring that is just the centre. In lon, lat."""

    rings: list[Floats]
    radius_m: float | None = None
    floor: Limit = SURFACE
    ceiling: Limit = UNLIMITED


@dataclass
class MapZone:
    """`names` are all that it can be waived by, and the first is shown."""

    names: list[str]
    volumes: list[Volume] = field(default_factory=list)
    keep_in: bool = False
    restricts: bool = True
    doubts: list[str] = field(default_factory=list)


def clean_name(value: Any) -> str:
    words = "".join(c if c.isprintable() or c == "\u200d" else " " for c in str(value))
    return " ".join(words.split())[:200]


def name_key(name: str) -> str:
    """Equal for names that differ only in letter case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).split()).casefold()


def names_of(*candidates: Any) -> list[str]:
    """ED-318 gives a name as a list of {text, lang}."""
    items = (item for each in candidates for item in (each if isinstance(each, list) else [each]))
    texts = (item.get("text") if isinstance(item, dict) else item for item in items)
    return list(dict.fromkeys(filter(None, (clean_name(t) for t in texts if t is not None))))


def positions(values: Any, where: str, lat_first: bool = False) -> Floats:
    """(P, 2) longitude and latitude, from rows that may also have a height."""
    try:
        points = np.array([(row[0], row[1]) for row in values if not isinstance(row, str)], float)
        if points.shape != (len(values), 2):
            raise ValueError
    except (TypeError, ValueError, LookupError, OverflowError):
        raise InputError(f"{where}: its coordinates are not a list of positions.") from None
    points = points[:, ::-1] if lat_first else points
    check_degrees(points, where)
    return points


def radius_of(value: Any, where: str) -> float:
    try:
        if not isinstance(value, bool) and 0 < float(value) <= MAX_LENGTH_M:
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(
        f"{where}: its radius must be a positive number of metres (got {value!r:.30})."
    )
