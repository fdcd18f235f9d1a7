"""The two things that a file can hold: a table, or a layer of map features."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

MAX_FILE_MB = 128  # Unpacked.
MAX_NESTING = 64
MAX_ROWS = 500_000
TITLE_LINES = 50  # A header, and any title above it, lie within this many lines.
TOO_MANY = f"more rows or features than the limit of {MAX_ROWS:,}."
TOO_DEEP = f"it is nested deeper than the limit of {MAX_NESTING}"
NUMBER = "#"  # The key of a feature's number in its file, which skipping others doesn't change.
Json = dict[str, Any]


@dataclass
class Grid:
    """A table, as delimited text or as rows of cells that can be gone through once."""

    cells: str | Iterable[Sequence[object]]
    name: str = ""  # It has one if its file has several parts.
    numbers: Sequence[int] = ()  # Of the map features that its rows were made from, for messages.
    delimiter: str = ""  # What the rows were split by, if they come from text.
    is_converted: bool = False  # Whether it is a layer's points, already in WGS84 degrees.


@dataclass
class Layer:
    """Features in GeoJSON's form, with lower-case keys and the file's own coordinates."""

    features: list[Any]
    name: str = ""
    facts: Json = field(default_factory=dict)  # What the file says of them all.
    crs: str | None = ""  # It is empty for WGS84 degrees, and None if the file should state one.
    skipped: int = 0  # Features that the spatial filter left out.
    arc_error: float | None = None  # If arcs became chords, a radius may be this share too small.
    shapes: int = 0  # For GML, the points, lines and areas that were read or skipped.


Content = Grid | Layer


def feature(kind: str, coordinates: object, **properties: object) -> Json:
    return {"geometry": {"type": kind, "coordinates": coordinates}, "properties": properties}
