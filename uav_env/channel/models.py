"""The `[channel]` table, and the path-loss models that it can name.

The four environments are those of the probabilistic line-of-sight (LoS) model of Al-Hourani,
Kandeepan and Lardner (2014). At an elevation of θ degrees, P = 1 / (1 + a exp(−b (θ − a))), and the
loss beyond free space is P η_LoS + (1 − P) η_NLoS in dB.
"""

import math
import os
from collections.abc import Callable
from typing import Annotated, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, Field, StrictBool, model_validator

from uav_env.basics.errors import InputError
from uav_env.basics.fields import Decibels, Length, Number, Positive, Table, Texts
from uav_env.basics.jit import Floats
from uav_env.basics.plugins import Model, ModelName, ModelTable, call_plugin, check_known, register
from uav_env.channel.gain_map import GainMap

MAX_BLOCKS = 100  # A street grid has at most this many buildings along a side.


class CityStatistics(NamedTuple):
    """The three parameters by which ITU-R P.1410 describes a city."""

    built: float  # The fraction of the land that is built on.
    per_km2: float  # The number of buildings on a square kilometre.
    height_scale_m: float  # The scale of the Rayleigh distribution of their heights.

    @property
    def pitch_m(self) -> float:
        """The distance between neighbouring buildings' centres on a square grid."""
        return 1000 / math.sqrt(self.per_km2)


CITIES = {
    "suburban": CityStatistics(0.1, 750, 8.0),
    "urban": CityStatistics(0.3, 500, 15.0),
    "dense-urban": CityStatistics(0.5, 300, 20.0),
    "high-rise": CityStatistics(0.5, 300, 50.0),
}


def check_city(city: str | None, area_m: float | None) -> None:
    """Refuse an unknown city, and a street grid over a square of `area_m` that is too large."""
    if city is None:
        return
    if city not in CITIES:
        raise ValueError(f"unknown city {city!r}. Known: {', '.join(CITIES)}")
    limit = MAX_BLOCKS * CITIES[city].pitch_m
    if area_m is not None and area_m > limit:
        raise ValueError(f"area_m is over the limit of {limit:,.0f} for this city")


class CityPrior(Table):
    """The `[channel.prior]` table: the statistics that methods may assume of a hidden city.

    Attributes:
        city: "suburban", "urban", "dense-urban" or "high-rise". The default is "urban".
        area_m: If it is given, the buildings stand on a family's street grid over [0, area_m]², and
            only their heights are unknown. By default their footprints are unknown too.
    """

    city: ModelName = "urban"
    area_m: Length | None = None

    @model_validator(mode="after")
    def _known_city(self) -> Self:
        check_city(self.city, self.area_m)
        return self


# Each environment has a, b, η_LoS and η_NLoS. docs/model.md cites them.
ENVIRONMENTS = {
    "suburban": (4.88, 0.43, 0.1, 21.0),
    "urban": (9.61, 0.16, 1.0, 20.0),
    "dense-urban": (12.08, 0.11, 1.6, 23.0),
    "high-rise": (27.23, 0.08, 2.3, 34.0),
}
CITY_MODELS = ("buildings", "gain-map")
_BUILT_IN = ["free-space", *ENVIRONMENTS, *CITY_MODELS]
CHANNEL_PLUGINS: dict[str, Model] = {}


def register_channel(name: str, model: Model) -> None:
    """Add a path-loss model, which `[channel]` can then name.

    The planner `global` gives a bound only if the whole gain never rises with the ground distance.

    Args:
        name: The model's name, which must not be "free-space" or that of an environment.
        model: A function `model(ground_m, altitude_m, **options)`. For an array of ground distances
            in metres, it returns the loss beyond free space at each, within ±300 dB. The distances
            reach 32,767 times the altitude, so a loss that grows quickly needs a cap.

    Raises:
        InputError: If the name is taken in that way, or the model is not a function.

    Example:
        >>> import numpy as np
        >>> from uav_env import Channel, register_channel
        >>> register_channel("forest", lambda ground_m, altitude_m: np.minimum(ground_m / 50, 40))
        >>> Channel(model="forest").excess_loss_db(np.array([0.0, 500.0]), 100.0).tolist()
        [0.0, 10.0]
    """
    register(CHANNEL_PLUGINS, name, model, ["free-space", *ENVIRONMENTS])


class Channel(ModelTable):
    """The `[channel]` table: the path loss, and the fading that is the same on every subcarrier.

    Attributes:
        model: "free-space" (the default); "suburban", "urban", "dense-urban" or "high-rise" for
            probabilistic line of sight; "buildings" or "gain-map" for a city; or a name given to
            `register_channel`.
        shadowing_db: The standard deviation of log-normal shadowing in dB. The default is 0.
        shadowing_correlation_s: The shadowing's correlation time in seconds. The default is 10.
        rician_k_db: The K-factor of Rician fading in dB. By default there is no such fading.
        blocked_loss_db: The loss in dB of a link that a building blocks. The default is 20.
        file: The gain map, which "gain-map" needs and no other model takes. The default is None.
        sha256: The digest of `file`. By default it is filled in from the file.
        axes: The order of the axes of the map's `gain_db`. The default is `["user", "y", "x"]`.
            "-x" or "-y" is an axis that runs against its cell centres, as an image's rows do.
        max_gain_db: A gain map's higher gains are lowered to this. By default none is changed.
        known: Whether methods are told the buildings or the gain map. The default is True.
        prior: What methods may assume of a city that they aren't told, as in
            `{ city = "dense-urban" }`. A family fills it in. By default the city is "urban".
        options: Keyword arguments for a registered model. By default there are none.

    Example:
        >>> from uav_env import Channel
        >>> Channel().fades, Channel(model="urban", shadowing_db=3).fades
        (False, True)
    """

    # This reads a file's map and its SHA-256. `uav_env.inputs` sets it, as it knows the formats.
    read_map: ClassVar[Callable[["Channel"], tuple[GainMap, str]]]

    model: ModelName = "free-space"
    shadowing_db: Annotated[Number, Field(ge=0, le=30)] = 0.0
    shadowing_correlation_s: Positive = 10.0
    rician_k_db: Decibels | None = None
    blocked_loss_db: Annotated[Number, Field(ge=0, le=300)] = 20.0
    file: Annotated[str, AfterValidator(os.path.abspath)] | None = None
    sha256: str = ""  # It is filled in, so that a stored run notices a change of `file`.
    axes: Texts = ()
    max_gain_db: Annotated[Number, Field(ge=-300, le=-10)] | None = None
    known: StrictBool = True
    prior: CityPrior | None = None

    __hash__ = ModelTable.__hash__

    @property
    def blocked_gain(self) -> float:
        """The excess gain of a link that a building blocks."""
        return 10 ** (-self.blocked_loss_db / 10)

    @model_validator(mode="after")
    def _usable(self) -> Self:
        check_known(self.model, [*_BUILT_IN, *CHANNEL_PLUGINS])
        if (self.city == "gain-map") != (self.file is not None):
            raise ValueError('model = "gain-map" needs a file, and no other model takes one')
        if self.options and self.model not in CHANNEL_PLUGINS:
            raise ValueError(f"the model {self.model!r} doesn't use options")
        if self.file is None and (self.axes or self.max_gain_db is not None):
            raise ValueError("axes and max_gain_db are for a gain map, and there is none")
        named = sorted(axis.removeprefix("-") if axis != "-user" else axis for axis in self.axes)
        if named not in ([], ["x", "y"], ["user", "x", "y"]):
            raise ValueError('axes must list "user", "y" and "x" in the order that gain_db has')
        if self.file and not self.sha256:
            object.__setattr__(self, "sha256", Channel.read_map(self)[1])
        return self

    @property
    def fades(self) -> bool:
        """Whether there is shadowing or Rician fading."""
        return self.shadowing_db > 0 or self.rician_k_db is not None

    @property
    def city(self) -> str | None:
        """The model, if it is one of `CITY_MODELS`. A plug-in of the same name goes first."""
        is_city = self.model in CITY_MODELS and self.model not in CHANNEL_PLUGINS
        return self.model if is_city else None

    @property
    def has_curve(self) -> bool:
        """Whether a loss that depends on distance alone is added to that of free space."""
        return self.model != "free-space" and not self.city

    @property
    def gain_map(self) -> GainMap | None:
        """The map in `file`, or None. It is an error if the file no longer matches `sha256`."""
        if self.file is None:
            return None
        gains, digest = Channel.read_map(self)
        if digest != self.sha256:
            raise InputError(
                f"{self.file}: this gain map has changed since the scenario was read. Put the "
                "earlier file back, or start a new run."
            )
        return gains

    def excess_loss_db(self, ground_m: Floats, altitude_m: float) -> Floats:
        """The mean loss beyond free space. A city's is no function of distance, and is left out."""
        if not self.has_curve:
            return np.zeros_like(ground_m)
        if self.model in ENVIRONMENTS:
            a, b, los_db, nlos_db = ENVIRONMENTS[self.model]
            elevation_deg = np.degrees(np.arctan2(altitude_m, ground_m))
            los_probability = 1 / (1 + a * np.exp(-b * (elevation_deg - a)))
            return los_probability * los_db + (1 - los_probability) * nlos_db
        arguments = ground_m.copy(), altitude_m
        loss = call_plugin(CHANNEL_PLUGINS, self.model, ground_m.shape, *arguments, **self.options)
        too_large = np.abs(loss) > 300
        if too_large.any():
            raise InputError(
                f"The model {self.model!r} must return a loss within ±300 dB, and leaves that "
                f"range at {ground_m[too_large].min():,.0f} m. It is tabulated far beyond the "
                "map, so cap its loss."
            )
        return loss
