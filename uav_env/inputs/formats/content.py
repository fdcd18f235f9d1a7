"""The two things that a file can hold: a table, or a layer of map features."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from uav_env.basics.errors import InputError

MAX_FILE_MB = 128  # Unpacked.
MAX_NESTING = 64
MAX_ROWS = 500_000
Json = dict[str, Any]


class Grid(NamedTuple):
    """A table as delimited text. One made from map features has their `numbers`, for messages."""

    source: str
    text: str
    numbers: Sequence[int] = ()


@dataclass
class Layer:
    """Features in GeoJSON's form, with lower-case keys and WGS84 degrees."""

    source: str
    features: list[Any]
    facts: Json = field(default_factory=dict)  # What the file says of them all.


def feature(geometry: Json | None, **properties: Any) -> Json:
    return {"geometry": geometry, "properties": properties}


def grid_of(source: str, rows: Iterable[Iterable[Any]], numbers: Sequence[int] = ()) -> Grid:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    for count, row in enumerate(rows):
        if count > MAX_ROWS + 50:  # A header, and a title above it.
            raise InputError(f"{source}: more rows than the limit of {MAX_ROWS:,}.")
        writer.writerow("" if cell is None else " ".join(str(cell).split()) for cell in row)
    return Grid(source, text.getvalue(), numbers)
