"""The `[mobility]` and `[channel]` tables, and the models that they can name."""

from collections.abc import Callable
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from uav_env.errors import InputError
from uav_env.fields import Coordinate, Decibels, Name, Number, Point, Positive, Table
from uav_env.jit import Floats

Model = Callable[..., Any]
Speed = Annotated[Number, Field(ge=0, le=1000)]
Options = dict[str, bool | int | Number | str]

# a, b, and the excess loss in dB with and without line of sight. docs/changing-world.md cites them.
ENVIRONMENTS = {
    "suburban": (4.88, 0.43, 0.1, 21.0),
    "urban": (9.61, 0.16, 1.0, 20.0),
    "dense-urban": (12.08, 0.11, 1.6, 23.0),
    "high-rise": (27.23, 0.08, 2.3, 34.0),
}
# The keys of `[mobility]` that each built-in model reads.
_MOBILITY_KEYS = {
    "static": (),
    "constant-velocity": ("speed_mps", "area"),
    "gauss-markov": ("speed_mps", "spread_mps", "correlation_s", "area"),
    "tracks": ("file", "max_gap_s", "tracks"),
}
MOBILITY_PLUGINS: dict[str, Model] = {}
CHANNEL_PLUGINS: dict[str, Model] = {}


def line_of_sight_probability(elevation_deg: Floats, environment: str) -> Floats:
    a, b, _, _ = ENVIRONMENTS[environment]
    return 1 / (1 + a * np.exp(-b * (elevation_deg - a)))


def register_mobility(name: str, model: Model) -> None:
    """`model(starts, times_s, rng, **options)` returns positions of shape (N + 1, K, 2).

    `starts` is (K, 2) and must be its first row. It must draw from `rng` alone.
    """
    _register(MOBILITY_PLUGINS, name, model, list(_MOBILITY_KEYS))


def register_channel(name: str, model: Model) -> None:
    """`model(ground_m, altitude_m, **options)` returns the loss beyond free space, in dB.

    `global` gives a bound only if the whole gain never rises with the ground distance.
    """
    _register(CHANNEL_PLUGINS, name, model, ["free-space", *ENVIRONMENTS])


def _register(plugins: dict[str, Model], name: str, model: Model, built_in: list[str]) -> None:
    if _spelled(name) in built_in or not callable(model):
        raise InputError(f"{name!r}: a model needs a function, and a name that isn't built in.")
    plugins[_spelled(name)] = model


def _spelled(name: str) -> str:
    return name.strip().lower().replace("_", "-").replace(" ", "-").replace("–", "-")


def _check_known(name: str, known: list[str]) -> None:
    if name not in known:
        raise ValueError(
            f"unknown model {name!r}. Known: {', '.join(known)}. Load others with --plugin"
        )


ModelName = Annotated[Name, AfterValidator(_spelled)]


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


class _Model(Table):
    options: Options = Field(default_factory=dict)  # For a plug-in.

    def __hash__(self) -> int:
        return hash(self.model_dump_json())


def area_corners(area: tuple[Point, Point] | None) -> Floats:
    """The low corner and the high one. No area is the whole plane."""
    return np.sort(area or [[-np.inf] * 2, [np.inf] * 2], axis=0)


class Mobility(_Model):
    """How users move. With an `area`, two opposite corners, they bounce off its sides."""

    model: ModelName = "static"
    speed_mps: Speed = 10.0
    spread_mps: Speed = 3.0
    correlation_s: Positive = 10.0
    area: tuple[Point, Point] | None = None
    file: str | None = None
    max_gap_s: Positive | None = None
    tracks: tuple[Track, ...] = ()

    __hash__ = _Model.__hash__

    @model_validator(mode="after")
    def _usable(self) -> Self:
        _check_known(self.model, [*_MOBILITY_KEYS, *MOBILITY_PLUGINS])
        used = ("model", *_MOBILITY_KEYS.get(self.model, ("options",)))
        for key, field in type(self).model_fields.items():
            if key not in used and getattr(self, key) != field.get_default(
                call_default_factory=True
            ):
                raise ValueError(f"the model {self.model!r} doesn't use {key}")
        if self.area and not np.ptp(self.area, axis=0).all():
            raise ValueError("area must be two opposite corners")
        if self.model == "tracks" and not self.tracks:
            raise ValueError("the model 'tracks' needs file = \"tracks.csv\", in a scenario file")
        return self


class Channel(_Model):
    """The path loss, and each user's fading, which is the same on every subcarrier."""

    model: ModelName = "free-space"
    shadowing_db: Annotated[Number, Field(ge=0, le=30)] = 0.0
    shadowing_correlation_s: Positive = 10.0
    rician_k_db: Decibels | None = None

    __hash__ = _Model.__hash__

    @model_validator(mode="after")
    def _usable(self) -> Self:
        _check_known(self.model, ["free-space", *ENVIRONMENTS, *CHANNEL_PLUGINS])
        if self.options and self.model not in CHANNEL_PLUGINS:
            raise ValueError(f"the model {self.model!r} doesn't use options")
        return self

    @property
    def fades(self) -> bool:
        return self.shadowing_db > 0 or self.rician_k_db is not None

    def excess_loss_db(self, ground_m: Floats, altitude_m: float) -> Floats:
        """The mean loss beyond free space."""
        if self.model == "free-space":
            return np.zeros_like(ground_m)
        if self.model in ENVIRONMENTS:
            clear = line_of_sight_probability(
                np.degrees(np.arctan2(altitude_m, ground_m)), self.model
            )
            return clear * ENVIRONMENTS[self.model][2] + (1 - clear) * ENVIRONMENTS[self.model][3]
        loss = call_plugin(
            CHANNEL_PLUGINS, self.model, ground_m.shape, ground_m.copy(), altitude_m, **self.options
        )
        if np.abs(loss).max() > 300:
            raise InputError(f"The model {self.model!r} must return a loss within ±300 dB.")
        return loss


def call_plugin(
    plugins: dict[str, Model], name: str, shape: tuple[int, ...], /, *args: Any, **options: Any
) -> Floats:
    try:
        values = np.broadcast_to(np.asarray(plugins[name](*args, **options), dtype=float), shape)
    except Exception as error:
        raise InputError(f"The model {name!r} gave no array of shape {shape}: {error!r}") from error
    if not np.isfinite(values).all():
        raise InputError(f"The model {name!r} returned numbers that are not finite.")
    return values
