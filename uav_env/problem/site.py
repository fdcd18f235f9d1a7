"""The `[site]` table."""

import hashlib
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field, model_validator

from uav_env.basics.fields import Columns, Margin, Number, Table
from uav_env.problem.flight_spec import FlightSpec

_SPELLINGS = {"latitude": "lat", "longitude": "lon", "lng": "lon", "long": "lon"}


def _texts(value: Any) -> Any:
    items = value if isinstance(value, list | tuple) else [value]
    return [str(item) if type(item) is int else item for item in items]


Texts = Annotated[tuple[str, ...], BeforeValidator(_texts)]


class LatLon(Table):
    """WGS84 degrees."""

    lat: Annotated[Number, Field(ge=-90, le=90)]
    lon: Annotated[Number, Field(ge=-180, le=180)]

    @model_validator(mode="before")
    @classmethod
    def _spelling(cls, data: Any) -> Any:
        if isinstance(data, list | tuple):
            raise ValueError(
                "the order of two numbers is ambiguous. Write { lat = ..., lon = ... }"
            )
        if not isinstance(data, Mapping):
            return data
        return {_SPELLINGS.get(str(key).lower(), key): value for key, value in data.items()}


class Reading(Table):
    """What the zone files were read for, and what was found."""

    conditions: str
    reach_m: Number
    report: tuple[str, ...]


class Site(Table):
    """Where on Earth a scenario is. Positions are metres east and north of `origin`."""

    # Brings a changed scenario's zones up to date. `uav_env.inputs` sets it, as it reads the files.
    reread: ClassVar[Callable[[dict[str, Any], str], dict[str, Any]]]

    origin: LatLon
    zones: Texts = ()
    users: str | None = None
    columns: Columns = Field(default_factory=dict)  # Of the users' file.
    margin_m: Margin = 15.0
    acceleration_mps2: Annotated[Number, Field(ge=0.1, le=100)] = 2.5  # For missions only.
    ground_amsl_m: Annotated[Number, Field(ge=-500, le=9000)] | None = None
    waive: Texts = ()
    reading: Reading | None = None

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    def conditions(self, flight: FlightSpec) -> str:
        """A digest of all, beside the range, that decides which zones are kept."""
        place = self.origin.lat, self.origin.lon, flight.start, flight.altitude_m
        values = place, self.ground_amsl_m, self.margin_m, self.zones, self.waive
        return hashlib.sha256(ascii(values).encode()).hexdigest()[:16]

    def covers(self, flight: FlightSpec) -> bool:
        """Whether the zones that were kept are all that matter to this flight."""
        if self.reading is None:
            return not self.zones
        same = self.reading.conditions == self.conditions(flight)
        return same and flight.range_m <= self.reading.reach_m
