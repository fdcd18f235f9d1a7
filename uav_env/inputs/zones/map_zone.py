"""A zone as a map file gives it, whatever the format."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats
from uav_env.inputs.projection import check_degrees
from uav_env.inputs.words import clean_name
from uav_env.inputs.zones.heights import SURFACE, UNLIMITED, Limit


@dataclass(frozen=True, eq=False)
class Volume:
    """In degrees. A point is a ring of one position. A line runs there and back."""

    rings: list[Floats]
    kind: Literal["polygon", "point", "line"]
    grow_m: float = 0.0  # A point's radius, or a buffer round any other shape.
    floor: Limit = SURFACE
    ceiling: Limit = UNLIMITED


@dataclass
class MapZone:
    """`names` are all that it can be waived by, and the first is shown."""

    names: list[str]
    volumes: list[Volume] = field(default_factory=list)
    keep_in: bool = False
    restricts: bool = True
    doubts: list[str] = field(default_factory=list)  # Said if it applies.
    remark: str = ""  # Said if it is in reach.
    fault: str = ""  # Stops the run if it is near.
    not_read: str = ""  # What it is, if it is no shape at all.


def names_of(*candidates: Any) -> list[str]:
    """ED-318 gives a name as a list of {text, lang}."""
    items = (item for each in candidates for item in (each if isinstance(each, list) else [each]))
    texts = (item.get("text") if isinstance(item, dict) else item for item in items)
    return list(dict.fromkeys(filter(None, (clean_name(t) for t in texts if t is not None))))


def positions(values: Any, where: str) -> Floats:
    """(P, 2) longitude and latitude, from rows that may also have a height."""
    try:
        points = np.array([(row[0], row[1]) for row in values if not isinstance(row, str)], float)
        if points.shape != (len(values), 2):
            raise ValueError
    except (TypeError, ValueError, LookupError, OverflowError):
        raise InputError(f"{where}: its coordinates are not a list of positions.") from None
    check_degrees(points, where)
    return points
