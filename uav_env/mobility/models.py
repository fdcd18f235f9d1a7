"""The `[mobility]` table, and the users' movement: Gauss-Markov velocities, or given paths.

With memory ρ, a velocity becomes v′ = v̄ + ρ (v − v̄) + σ √(1 − ρ²) n, where n is standard normal.
Draws are addressed by episode, slot and user, so no action and no later draw can change them.
"""

import math
from itertools import pairwise
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from uav_env.basics import fields
from uav_env.basics.fields import Coordinate, Name, Number, Point, Positive, Table
from uav_env.basics.jit import Floats, leaf
from uav_env.basics.plugins import Model, ModelName, ModelTable, check_known, register
from uav_env.basics.rng import derive, normal_pair, uniform
from uav_env.basics.user_table import GIVEN_VELOCITY, MEAN_VELOCITY, START, VELOCITY

Speed = Annotated[Number, Field(ge=0, le=1000)]
# The keys of `[mobility]` that each built-in model reads.
_MOBILITY_KEYS = {
    "static": (),
    "constant-velocity": ("speed_mps", "area"),
    "gauss-markov": ("speed_mps", "spread_mps", "correlation_s", "area"),
    "tracks": (
        *("file", "tracks", "max_gap_s", "columns", "layer"),
        *("take_off", "leave_out_short", "time_unit", "day_first"),
    ),
}
MOBILITY_PLUGINS: dict[str, Model] = {}


def register_mobility(name: str, model: Model) -> None:
    """Add a mobility model, which `[mobility]` can then name.

    Args:
        name: The model's name, which must not be that of a built-in one.
        model: A function `model(starts, times_s, rng, **options)`. It gets the users' starts (K, 2)
            in metres and the slots' times (N + 1,) in seconds. It returns their positions
            (N + 1, K, 2) in metres, beginning with `starts`, and must draw from `rng` alone.

    Raises:
        InputError: If the name is built in, or the model is not a function.

    Example:
        >>> from uav_env import Mobility, register_mobility
        >>> def eastwards(starts, times_s, rng, speed=1.0):
        ...     return starts + speed * times_s[:, None, None] * [1, 0]
        >>> register_mobility("eastwards", eastwards)
        >>> Mobility(model="eastwards", options={"speed": 2}).model
        'eastwards'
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
        """(T, 2): the positions in metres at `times_s` (T,), interpolated linearly."""
        times, x, y = np.transpose(self.points)
        return np.column_stack([np.interp(times_s, times, x), np.interp(times_s, times, y)])


def area_corners(area: tuple[Point, Point] | None) -> Floats:
    """(2, 2): an area's low corner and its high one. None stands for the whole plane."""
    return np.sort(area or [[-np.inf] * 2, [np.inf] * 2], axis=0)


class Mobility(ModelTable):
    """The `[mobility]` table, which says how the users move.

    Setting a key that the model doesn't use is an error.

    Attributes:
        model: "static" (the default), "constant-velocity", "gauss-markov", "tracks", or a name
            given to `register_mobility`.
        speed_mps: The mean speed in m/s of users with no velocity of their own. The default is 10.
        spread_mps: The Gauss-Markov velocity's standard deviation on each axis, in m/s. The
            default is 3.
        correlation_s: That velocity's correlation time in seconds. The default is 10.
        area: Two opposite corners in metres, of a box off whose sides users bounce. By default
            there is none.
        file: The track file that a scenario file names. By default there is none.
        max_gap_s: The longest interval in a track to bridge, in seconds. By default it is 2.5 times
            that user's median, or a slot if that is longer.
        tracks: Tracks that are written out, as `[{user = "a", points = [[t, x, y], ...]}]`. Each
            must be within 1 cm of its user's position at take-off. Those of `file` are put here.
        columns: Which column of `file` is which, as in `{ user = "Kennung", time = "Zeit" }`. By
            default their names tell.
        layer: The layer or sheet of `file` to read. By default exactly one must hold tracks.
        take_off: The file's time at which the flight starts. By default it is the first time from 0
            on that all tracks share.
        leave_out_short: Whether users who don't span the flight are left out and counted. The
            default take-off is then the one that keeps the most. By default they are an error.
        time_unit: "s", "ms", "us", "ns", "min", "h", "days" or "hhmmss". By default the header or
            the numbers must tell.
        day_first: Whether dates put the day before the month. By default the dates must settle it.
        options: Keyword arguments for a registered model. By default there are none.

    Example:
        >>> from uav_env import Mobility
        >>> Mobility(model="gauss-markov", speed_mps=5, area=[(0, 0), (1000, 1000)]).spread_mps
        3.0
    """

    model: ModelName = "static"
    speed_mps: Speed = 10.0
    spread_mps: Speed = 3.0
    correlation_s: Positive = 10.0
    area: tuple[Point, Point] | None = None
    file: str | None = None
    max_gap_s: Positive | None = None
    tracks: tuple[Track, ...] = ()
    # The remaining keys say how `file` is read.
    columns: fields.Columns = Field(default_factory=dict)
    layer: fields.Texts = ()
    take_off: fields.Moment = None
    leave_out_short: StrictBool = False
    time_unit: Literal["s", "ms", "us", "ns", "min", "h", "days", "hhmmss"] | None = None
    day_first: StrictBool | None = None

    __hash__ = ModelTable.__hash__

    @property
    def has_velocities(self) -> bool:
        """Whether the model moves users by their velocities, and not along given paths."""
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


class Motion(NamedTuple):
    """The constants of movement. Users bounce inside the box from low to high."""

    slot_s: float
    speed_mps: float
    spread_mps: float
    memory: float  # ρ, the fraction of a change in velocity that is left after a slot.
    low_x: float
    low_y: float
    high_x: float
    high_y: float

    @classmethod
    def of(cls, mobility: Mobility, slot_s: float) -> Self:
        wanders = mobility.model == "gauss-markov"
        speed_mps = mobility.speed_mps if mobility.has_velocities else 0.0
        spread_mps = mobility.spread_mps if wanders else 0.0
        memory = np.exp(-slot_s / mobility.correlation_s) if wanders else 1.0
        return cls(slot_s, speed_mps, spread_mps, memory, *area_corners(mobility.area).ravel())


@leaf
def start_users(key: np.uint64, motion: Motion, users: Floats) -> None:
    """Put the `users` at their starts, with velocities from the stationary distribution."""
    for k in range(len(users)):
        angle = 2 * math.pi * uniform(derive(key, 3), k)
        heading = (math.cos(angle), math.sin(angle))
        noise = normal_pair(derive(key, 0), k)
        for axis in range(2):
            mean = users[k, GIVEN_VELOCITY + axis]
            mean = motion.speed_mps * heading[axis] if math.isnan(mean) else mean
            users[k, axis] = users[k, START + axis]
            users[k, MEAN_VELOCITY + axis] = mean
            users[k, VELOCITY + axis] = mean + motion.spread_mps * noise[axis]


@leaf
def move_users(key: np.uint64, slot: int, motion: Motion, paths: Floats, users: Floats) -> None:
    """Move the `users` of a full user table into `slot`, with the random draws of `key`.

    `paths` is (N + 1, K, 2) in metres for tracks and plug-ins, and has no rows for other models.
    """
    if len(paths):
        for k in range(len(users)):
            for axis in range(2):
                users[k, VELOCITY + axis] = (paths[slot, k, axis] - users[k, axis]) / motion.slot_s
                users[k, axis] = paths[slot, k, axis]
    else:
        innovation = motion.spread_mps * math.sqrt(1.0 - motion.memory**2)
        for k in range(len(users)):
            noise = normal_pair(derive(key, 0), k) if innovation else (0.0, 0.0)
            _move(users, k, 0, innovation * noise[0], motion.low_x, motion.high_x, motion)
            _move(users, k, 1, innovation * noise[1], motion.low_y, motion.high_y, motion)


@leaf
def _move(
    users: Floats, k: int, axis: int, innovation: float, low: float, high: float, motion: Motion
) -> None:
    """Take one Gauss-Markov step for user k along one axis, reflected at `low` and `high`."""
    mean = users[k, MEAN_VELOCITY + axis]
    velocity = mean + motion.memory * (users[k, VELOCITY + axis] - mean) + innovation
    place = users[k, axis] + velocity * motion.slot_s
    if not low <= place <= high:
        folded = (place - low) % (2 * (high - low))
        if folded > high - low:
            folded = 2 * (high - low) - folded
            velocity = -velocity
            mean = -mean
        place = low + folded
    users[k, axis] = place
    users[k, VELOCITY + axis] = velocity
    users[k, MEAN_VELOCITY + axis] = mean
