"""The two things that a file can hold: a table, or a layer of map features."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from uav_env.basics.errors import InputError

MAX_FILE_MB = 128  # Unpacked.
MAX_NESTING = 64
MAX_ROWS = 500_000
TITLE_LINES = 50  # A header, and any title above it, lie within this many lines.
NUMBER = "#"  # The key of a feature's number in its file, which skipping others doesn't change.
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
    system: str = "WGS84 degrees"  # The file's own coordinate system, before the conversion.
    is_in_feet: bool = False  # Whether that system is in feet.
    skipped: int = 0  # Features that the spatial filter left out.


Content = Grid | Layer


def check_row_count(rows: int, source: str) -> None:
    """Refuse a table from a quick count of its rows, which includes its header and any title."""
    if rows > MAX_ROWS + TITLE_LINES:
        raise InputError(f"{source}: more rows than the limit of {MAX_ROWS:,}.")


def feature(geometry: Json | None, **properties: Any) -> Json:
    return {"geometry": geometry, "properties": properties}
