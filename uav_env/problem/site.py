"""The `[site]` table, and its projection between degrees and metres."""

import hashlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, model_validator

from uav_env.basics.errors import InputError, require_extra
from uav_env.basics.fields import ANY_CASE, ByName, Columns, Length, Margin, Number, Table, Texts
from uav_env.basics.jit import Floats
from uav_env.problem.file_keys import Files
from uav_env.problem.flight_spec import FlightSpec

_SPELLINGS = {"latitude": "lat", "longitude": "lon", "lng": "lon", "long": "lon"}
_UNITS = {"feet": "ft", "foot": "ft", "metres": "m", "meters": "m"}
_Unit = Annotated[Literal["m", "ft", "cm"], BeforeValidator(lambda u: _UNITS.get(u, u)), ANY_CASE]


class LatLon(Table):
    """WGS84 degrees."""

    lat: Annotated[Number, Field(ge=-90, le=90)]
    lon: Annotated[Number, Field(ge=-180, le=180)]

    @model_validator(mode="before")
    @classmethod
    def _spelling(cls, data: object) -> object:
        if isinstance(data, list | tuple):
            raise ValueError("a bare pair's order is ambiguous. Write { lat = ..., lon = ... }")
        if not isinstance(data, Mapping):
            return data
        return {_SPELLINGS.get(str(key).lower(), key): value for key, value in data.items()}


class Projection:
    """Azimuthal equidistant, on WGS84: distance and bearing from the origin are exact."""

    def __init__(self, origin: LatLon) -> None:
        require_extra("geo", "A [site]", "pyproj", "defusedxml")
        import pyproj

        self.origin = np.array([origin.lon, origin.lat])
        self._proj = pyproj.Proj(proj="aeqd", lat_0=origin.lat, lon_0=origin.lon, ellps="WGS84")
        self.ellipsoid = pyproj.Geod(ellps="WGS84")

    def to_metres(self, lon_lat: ArrayLike) -> Floats:
        return np.column_stack(self._proj(*np.reshape(lon_lat, (-1, 2)).T.tolist()))

    def to_degrees(self, points: ArrayLike) -> Floats:
        """Rows of longitude and latitude."""
        x, y = np.reshape(points, (-1, 2)).T.tolist()
        return np.column_stack(self._proj(x, y, inverse=True))

    def place(self, given: LatLon, far_m: float, where: str) -> tuple[float, float]:
        """One position, which must be within `far_m` of the origin."""
        (x, y), swapped = self.to_metres([(given.lon, given.lat), (given.lat, given.lon)]).tolist()
        distance = np.hypot(x, y)
        if not distance <= far_m:
            hint = "Latitude and longitude look swapped." if np.hypot(*swapped) <= far_m else ""
            cause = f"it is {distance / 1000:,.0f} km from the site's origin"
            raise InputError(f"{where}: {cause}. {hint or 'Check it, and site.origin.'}")
        return x, y


class Reading(Table):
    """What map files were read for, and what was found."""

    conditions: str
    reach_m: Number
    report: tuple[str, ...]


class Site(Table):
    """Where on Earth a scenario is. Positions are metres east and north of `origin`.

    Attributes:
        origin: The point from which positions are measured, as `{ lat = 54.5, lon = 6.5 }`. The
            projection is azimuthal equidistant, on WGS84.
        zones: Zone files, relative to the scenario file.
        fences: Files whose shapes keep the UAV in. If one is under `zones` too, those of its shapes
            that `[files]` leaves out of the fences are zones.
        users: A user file, whose users are added to any `[[users]]`.
        columns: Which column of that file is which, as in `{ lat = "Breite", lon = "Länge" }`. By
            default their names tell. `{ data_mbit = "" }` leaves that column unread.
        margin_m: The distance to keep from every zone and fence, the scenario's own included.
        acceleration_mps2: How fast the UAV changes speed in an exported mission.
        ground_amsl_m: The ground's height, for limits that are given above sea level.
        waive: The names or identifiers of zones that you are authorised to enter. All zones of such
            a name are left out.
        buildings: A map file of buildings.
        building_height_m: The height of the buildings in it that state none.
        building_height_property: The property that is a building's height, or a list of them in
            order of preference. They come before those that are known by name.
        building_height_unit: "m", "ft" or "cm", for heights that state no unit. By default they
            are metres, and the run stops where that is in doubt.
        building_ground_property: The property that is the ground's level, which is taken off
            heights above sea level. By default heights are above the ground.
        building_filter: The values that a building's properties must have, as in
            `{ use = ["house", "hall"], building = "*" }`, where "*" is any value. By default the
            areas of OpenStreetMap data that are no buildings are left out, and `{}` keeps them.
        building_layer: The layers, sheets or archive members to read. By default they are all
            read, if they have the same properties.
        user_layer: The same for users. By default exactly one must fit.
        zone_layer: The same for zones. By default they are all read.
        reading, building_reading: What the files were read for. The reader fills these in.
    """

    # A changed scenario may need its map files read again. `uav_env.inputs` sets this to do so.
    reread: ClassVar[Callable[[dict[str, Any], str], dict[str, Any]]]

    origin: LatLon
    zones: Texts = ()
    users: str | None = None
    columns: Columns = Field(default_factory=dict)
    margin_m: Margin = 15.0
    acceleration_mps2: Annotated[Number, Field(ge=0.1, le=100)] = 2.5
    ground_amsl_m: Annotated[Number, Field(ge=-500, le=9000)] | None = None
    waive: Texts = ()
    reading: Reading | None = None
    buildings: str | None = None
    building_height_m: Length | None = None
    building_reading: Reading | None = None
    building_height_property: Texts = ()
    building_height_unit: _Unit | None = None
    building_ground_property: str | None = None
    building_filter: ByName[Texts] | None = None
    building_layer: Texts = ()
    user_layer: Texts = ()
    zone_layer: Texts = ()
    fences: Texts = ()

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    @property
    def projection(self) -> Projection:
        return Projection(self.origin)

    @property
    def zone_files(self) -> tuple[str, ...]:
        return (*self.fences, *self.zones)

    def without_files(self) -> "Site":
        """The same place, with none of its files and nothing that was read from them."""
        place = {"origin", "margin_m", "acceleration_mps2", "ground_amsl_m"}
        return Site(**self.model_dump(include=place))

    def conditions(self, flight: FlightSpec, files: Files) -> str:
        """A digest of all, beside the range, that decides which zones are kept."""
        place = self.origin.lat, self.origin.lon, flight.start, flight.altitude_m
        values = place, self.ground_amsl_m, self.margin_m, self.zones, self.waive
        keys = files.choices("zones", "fences", *(Path(name).name for name in self.zone_files))
        return self._digest((*values, *keys), "zone_layer", "fences")

    def covers(self, flight: FlightSpec, files: Files) -> bool:
        """Whether the zones that were kept are all that matter to this flight."""
        if self.reading is None:
            return not self.zone_files
        same = self.reading.conditions == self.conditions(flight, files)
        return same and flight.range_m <= self.reading.reach_m

    def building_conditions(self, flight: FlightSpec, files: Files) -> str:
        """As `conditions`, for the buildings."""
        place = self.origin.lat, self.origin.lon, flight.start, self.margin_m
        values = place, self.buildings, self.building_height_m, *files.choices("buildings")
        choices = "layer", "filter", "height_property", "height_unit", "ground_property"
        return self._digest(values, *(f"building_{choice}" for choice in choices))

    def _digest(self, values: tuple[object, ...], *keys: str) -> str:
        """`keys` count only where they are set, so a stored scenario without them stays valid."""
        chosen = [(key, getattr(self, key)) for key in keys if getattr(self, key) not in (None, ())]
        return hashlib.sha256(ascii((*values, *chosen)).encode()).hexdigest()[:16]

    def covers_links(self, flight: FlightSpec, files: Files, reach_m: float) -> bool:
        """Whether the buildings that were kept are all that lie within `reach_m` of the start."""
        reading = self.building_reading
        if reading is None:
            return not self.buildings
        same = reading.conditions == self.building_conditions(flight, files)
        return same and reach_m <= reading.reach_m
