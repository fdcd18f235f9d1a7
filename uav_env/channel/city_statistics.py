"""The statistics of cities from ITU-R P.1410, and what a method is told of a hidden city."""

import math
from typing import NamedTuple, Self

from pydantic import model_validator

from uav_env.basics.fields import Length, Table
from uav_env.basics.plugins import ModelName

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
