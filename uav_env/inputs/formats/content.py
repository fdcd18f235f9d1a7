"""The two things that a file can hold: a table, or a layer of map features."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

MAX_FILE_MB = 128  # Unpacked.
MAX_NESTING = 64
MAX_ROWS = 500_000
NUMBER = "#"  # Where features were skipped, each of the others has its number under this key.
Json = dict[str, Any]


@dataclass
class Grid:
    """A table, as delimited text or as rows of cells that can be gone through once."""

    source: str
    cells: str | Iterable[Sequence[Any]]
    numbers: Sequence[int] = ()  # Of the map features that its rows were made from, for messages.
    name: str = ""  # It has one if its file has several parts.
    delimiter: str = ""  # What the rows were split by, if they come from text.


@dataclass
class Layer:
    """Features in GeoJSON's form, with lower-case keys and WGS84 degrees."""

    source: str
    features: list[Any]
    facts: Json = field(default_factory=dict)  # What the file says of them all.
    name: str = ""
    system: str = "WGS84 degrees"  # This and the next are as the file had its coordinates.
    is_in_feet: bool = False
    skipped: int = 0  # Features that the spatial filter left out.


Content = Grid | Layer


def feature(geometry: Json | None, **properties: Any) -> Json:
    return {"geometry": geometry, "properties": properties}
