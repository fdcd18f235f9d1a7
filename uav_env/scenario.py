"""What a problem consists of: typed, immutable and validated. Defaults are the paper's."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from uav_env.airspace import TOUCH_M
from uav_env.errors import InputError, suggest
from uav_env.jit import Floats

MAX_SLOTS = 20_000
MAX_USERS = 5_000
MAX_SUBCARRIERS = 65_536
MAX_ZONES = 5_000
MAX_LENGTH_M = 1e7  # Beyond this, float64 no longer resolves the scorer's micrometre well.


def _no_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    return value


def _pair(value: Any) -> Any:
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 2:
        raise ValueError("must be two numbers, [x, y] in metres")
    return tuple(value)


def printable(text: str) -> str:
    if any(ord(c) < 32 or 127 <= ord(c) < 160 for c in text):
        raise ValueError("must not contain control characters")
    return text


Number = Annotated[float, BeforeValidator(_no_bool), Field(allow_inf_nan=False)]
Count = Annotated[int, BeforeValidator(_no_bool)]
Positive = Annotated[Number, Field(gt=0, le=1e12)]
Length = Annotated[Number, Field(gt=0, le=MAX_LENGTH_M)]
Decibels = Annotated[Number, Field(ge=-300, le=300)]
MinRate = Annotated[Number, Field(ge=0, le=1e6)]
Coordinate = Annotated[Number, Field(ge=-MAX_LENGTH_M, le=MAX_LENGTH_M)]
Point = Annotated[tuple[Coordinate, Coordinate], BeforeValidator(_pair)]
Name = Annotated[str, Field(max_length=200), AfterValidator(printable)]


class Table(BaseModel):
    """One table of a scenario file."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        clean = {}
        for key, value in data.items():
            name = str(key).strip().lower()
            if name not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}. {suggest(name, cls.model_fields)}")
            if name in clean:
                raise ValueError(f"key {name!r} is given twice, in different letter case")
            clean[name] = value
        return clean

    @classmethod
    def parse(cls, data: Any, source: object) -> Self:
        """Validate `data`, naming `source` and the key in any error."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise InputError(f"{source}: {_describe(error.errors()[0])}") from None


def _describe(error: Any) -> str:
    where = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in error["loc"])
    if error["type"] == "value_error":
        what = str(error["ctx"]["error"])
    elif error["type"] == "missing":
        what = "is missing"
    elif error["type"] == "tuple_type":
        what = f"must be a list. In TOML, write [[{error['loc'][-1]}]] above each entry"
    elif error["type"] == "model_type":
        what = "must be a table of keys and values"
    else:
        what = f"{error['msg'].replace('Input should', 'must')} (got {error['input']!r:.40})"
    return f"{where[1:]}: {what}" if where else what


class FlightSpec(Table):
    """Where and how the UAV flies: q[0], q[N], H, v_max, T and δt in the paper."""

    start: Point = (0.0, 0.0)
    end: Point = (0.0, 1000.0)
    altitude_m: Length = 100.0
    max_speed_mps: Positive = 50.0
    duration_s: Positive = 50.0
    slot_s: Positive = 1.0

    @model_validator(mode="after")
    def _whole_slots(self) -> Self:
        slots = self.duration_s / self.slot_s
        if slots > MAX_SLOTS + 0.5:
            raise ValueError(
                f"duration_s / slot_s is {slots:,.0f} slots, over the limit of {MAX_SLOTS:,}. "
                "Use a longer slot_s"
            )
        if self.slots < 1 or abs(slots - self.slots) > 1e-9 * slots:
            raise ValueError(
                f"duration_s = {self.duration_s:g} is not a whole number of slots of slot_s = "
                f"{self.slot_s:g}. Try duration_s = {math.ceil(slots) * self.slot_s:g}"
            )
        if not 0.01 <= self.step_m <= MAX_LENGTH_M:
            raise ValueError(
                f"max_speed_mps × slot_s is {self.step_m:g} m a slot, and must be from 0.01 to "
                f"{MAX_LENGTH_M:,.0f}"
            )
        return self

    @property
    def slots(self) -> int:
        """N."""
        return round(self.duration_s / self.slot_s)

    @property
    def step_m(self) -> float:
        """V: the longest leg of one slot."""
        return self.max_speed_mps * self.slot_s


class Radio(Table):
    """The downlink. Power and noise are per subcarrier; `ref_gain_db` is the gain at 1 m."""

    subcarriers: Annotated[Count, Field(ge=1, le=MAX_SUBCARRIERS)] = 16
    bandwidth_hz: Positive = 2e6
    power_dbm: Decibels = 10.0
    noise_dbm: Decibels = -100.0
    ref_gain_db: Decibels = -50.0

    @property
    def gain_m2(self) -> float:
        """γ0·P: the signal-to-noise ratio at 1 m."""
        return 10 ** ((self.power_dbm + self.ref_gain_db - self.noise_dbm) / 10)


class User(Table):
    """A ground user, who needs `min_rate` bps/Hz in every slot."""

    position: Point
    min_rate: MinRate = 3.0
    name: Name = ""


class Zone(Table):
    """A no-fly zone."""

    center: Point
    radius_m: Length
    name: Name = ""


class Setting(Table):
    """What a scenario and a family of scenarios have in common."""

    name: Name = "scenario"
    flight: FlightSpec = FlightSpec()
    radio: Radio = Radio()

    @model_validator(mode="after")
    def _sane_link(self) -> Self:
        snr_db = 10 * math.log10(self.radio.gain_m2) - 20 * math.log10(self.flight.altitude_m)
        if not -100 <= snr_db <= 200:
            raise ValueError(
                f"radio: the SNR straight below the UAV is {snr_db:.0f} dB, outside -100 to 200. "
                "Check the signs of power_dbm, noise_dbm and ref_gain_db, and altitude_m"
            )
        return self

    def replace(self, **values: Any) -> Self:
        """A validated copy with some values changed: `replace(power_dbm=7, zones=[])`.

        A key is a top-level one, one of any table, or dotted: `**{"radio.power_dbm": 7}`.
        `users.min_rate` sets every user's, and `users[2].min_rate` the second one's.
        """
        data = self.model_dump()
        homes = _homes(data)
        for key, value in values.items():
            if key.lower() not in homes:
                raise InputError(f"{self.name}: unknown key {key!r}. {suggest(key, homes)}")
            for table in homes[key.lower()]:
                table[key.lower().rpartition(".")[2]] = value
        return self.parse(data, self.name)


def _homes(data: dict[str, Any]) -> dict[str, list[dict[str, Any]]]:
    """For each way to name a key, the tables that hold it."""
    homes: dict[str, list[dict[str, Any]]] = {}
    for name, value in data.items():
        listed = isinstance(value, tuple)
        tables = [each for each in (value if listed else [value]) if isinstance(each, dict)]
        for key in tables[0] if tables else ():
            homes[f"{name}.{key}"] = tables
            homes.setdefault(key, tables)
            if listed:
                homes |= {f"{name}[{n}].{key}": [table] for n, table in enumerate(tables, 1)}
    return homes | {key: [data] for key in data}


class Scenario(Setting):
    """One problem: a flight, a radio, the users to serve and the zones to avoid."""

    users: tuple[User, ...] = ()
    zones: tuple[Zone, ...] = ()

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if not self.users:
            raise ValueError("users: there are none. Add a [[users]] table with a position")
        for key, limit in (("users", MAX_USERS), ("zones", MAX_ZONES)):
            if (count := len(getattr(self, key))) > limit:
                raise ValueError(f"{key}: {count:,} of them, over the limit of {limit:,}")
        for key in ("start", "end"):
            for number, zone in enumerate(self.zones, 1):
                depth = zone.radius_m - math.dist(getattr(self.flight, key), zone.center)
                if depth > TOUCH_M:
                    label = repr(zone.name) if zone.name else number
                    raise ValueError(
                        f"flight.{key} is {depth:.3g} m inside zone {label}. Move it, or the zone"
                    )
        return self

    def user_table(self) -> Floats:
        """(K, 3): x, y and minimum rate."""
        return np.array([(*user.position, user.min_rate) for user in self.users])

    def obstacles(self) -> Floats:
        """(M, 5): the zones as `uav_env.airspace` takes them."""
        rows = [(*zone.center, *zone.center, zone.radius_m) for zone in self.zones]
        return np.array(rows, dtype=float).reshape(-1, 5)
