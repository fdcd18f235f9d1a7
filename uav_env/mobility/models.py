"""The `[mobility]` table, and the models that it can name."""

from datetime import date, time
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, model_validator

from uav_env.basics.fields import Columns, Coordinate, Name, Number, Point, Positive, Table
from uav_env.basics.jit import Floats
from uav_env.basics.plugins import Model, ModelName, ModelTable, check_known, register

Speed = Annotated[Number, Field(ge=0, le=1000)]
# The keys of `[mobility]` that each built-in model reads.
_MOBILITY_KEYS = {
    "static": (),
    "constant-velocity": ("speed_mps", "area"),
    "gauss-markov": ("speed_mps", "spread_mps", "correlation_s", "area"),
    "tracks": (
        *("file", "tracks", "max_gap_s", "columns"),
        *("take_off", "leave_out_short", "time_unit", "day_first"),
    ),
}
MOBILITY_PLUGINS: dict[str, Model] = {}


def register_mobility(name: str, model: Model) -> None:
    """`model(starts, times_s, rng, **options)` returns positions of shape (N + 1, K, 2).

    `starts` is (K, 2) and must be its first row. It must draw from `rng` alone.
    """
    register(MOBILITY_PLUGINS, name, model, list(_MOBILITY_KEYS))


class Track(Table):
    """One user's recorded way: rows of seconds since take-off, x and y."""

    user: Name
    points: Annotated[tuple[tuple[Number, Coordinate, Coordinate], ...], Field(min_length=2)]

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if any(a[0] >= b[0] for a, b in pairwise(self.points)):
            raise ValueError(f"the times of user {self.user!r} must rise")
        return self

    def at(self, times_s: Floats) -> Floats:
        times, x, y = np.transpose(self.points)
        return np.column_stack([np.interp(times_s, times, x), np.interp(times_s, times, y)])


def area_corners(area: tuple[Point, Point] | None) -> Floats:
    """The low corner and the high one. No area is the whole plane."""
    return np.sort(area or [[-np.inf] * 2, [np.inf] * 2], axis=0)


def _as_text(value: Any) -> Any:
    """TOML has dates and times of its own."""
    return value.isoformat() if isinstance(value, date | time) else value


class Mobility(ModelTable):
    """How users move. With an `area`, two opposite corners, they bounce off its sides."""

    model: ModelName = "static"
    speed_mps: Speed = 10.0
    spread_mps: Speed = 3.0
    correlation_s: Positive = 10.0
    area: tuple[Point, Point] | None = None
    file: str | None = None
    max_gap_s: Positive | None = None
    tracks: tuple[Track, ...] = ()
    # How `file` is read.
    columns: Columns = Field(default_factory=dict)
    take_off: Annotated[Number | Name | None, BeforeValidator(_as_text)] = None
    leave_out_short: StrictBool = False
    time_unit: Literal["s", "ms", "us", "ns", "min", "h"] | None = None
    day_first: StrictBool | None = None

    __hash__ = ModelTable.__hash__

    @property
    def has_velocities(self) -> bool:
        return self.model in ("constant-velocity", "gauss-markov")

    @model_validator(mode="after")
    def _usable(self) -> Self:
        check_known(self.model, [*_MOBILITY_KEYS, *MOBILITY_PLUGINS])
        used = ("model", *_MOBILITY_KEYS.get(self.model, ("options",)))
        for key, field in type(self).model_fields.items():
            default = field.get_default(call_default_factory=True)
            if key not in used and getattr(self, key) != default:
                raise ValueError(f"the model {self.model!r} doesn't use {key}")
        if self.area and not np.ptp(self.area, axis=0).all():
            raise ValueError("area must be two opposite corners")
        if self.model == "tracks" and not self.tracks:
            raise ValueError("the model 'tracks' needs file = \"tracks.csv\", in a scenario file")
        return self
