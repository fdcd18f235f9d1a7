"""Families of scenarios: one flight and radio, with users and zones drawn at random."""

from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from uav_env.airspace.geometry import RADIUS
from uav_env.basics.errors import InputError
from uav_env.basics.fields import Count, Length, MinRate, Positive, Table
from uav_env.basics.jit import Floats
from uav_env.basics.plugins import ModelName
from uav_env.basics.rng import episode_key, seed_key
from uav_env.basics.user_table import MIN_RATE
from uav_env.channel.city_statistics import CityPrior, check_city
from uav_env.channel.line_of_sight import BuildingIndex
from uav_env.channel.sinr import new_association
from uav_env.mobility.models import area_corners
from uav_env.objectives.utility import Utility
from uav_env.problem import support
from uav_env.problem.generators.city import Blocks, block_index, blocks_of, drawn_buildings
from uav_env.problem.generators.uniform import FAILURES, Drawing, draw_fleet_layout, draw_layout
from uav_env.problem.scenario import MAX_ZONES, Scenario
from uav_env.problem.setting import Setting
from uav_env.problem.unused_keys import check_used
from uav_env.problem.users import MAX_USERS


class RandomLayout(Table):
    """The `[random]` table of a family.

    Attributes:
        users: The number of users, who are uniform in [0, area_m]².
        min_rate: Every user's minimum rate in bps/Hz.
        zones: The number of circular zones. They are disjoint, and their centres are in the middle
            80% of each axis.
        zone_radius_m: Their radius.
        area_m: The side of the square.
        data_mbit: Every user's data to send, which "collect" needs and other objectives refuse.
        city: "suburban", "urban", "dense-urban" or "high-rise" draws a city, with the users in its
            streets. It needs `channel.model = "buildings"`.
    """

    users: Annotated[Count, Field(ge=1, le=MAX_USERS)] = 5
    min_rate: MinRate = 3.0
    zones: Annotated[Count, Field(ge=0, le=MAX_ZONES)] = 2
    zone_radius_m: Length = 150.0
    area_m: Length = 1000.0
    data_mbit: Positive | None = None
    city: ModelName | None = None

    @model_validator(mode="after")
    def _known_city(self) -> Self:
        check_city(self.city, self.area_m)
        return self


class Family(Setting):
    """A distribution of scenarios: one flight and radio, with users and zones drawn at random.

    Zones are disjoint. Unless outages are forgiven, the straight flight has no outage with the
    users as they are at take-off.

    Attributes:
        random: What is drawn: the numbers of `users` (5) and `zones` (2), the `min_rate`
            (3 bps/Hz), `zone_radius_m` (150), `area_m` (1000), and any `data_mbit` and `city`.
        name: The first part of each draw's name. The default is "scenario".
        flight, radio, mobility, channel, allow_outages, objective, fleet, vehicle: As in
            `Scenario`.

    Example:
        >>> from uav_env import Family
        >>> scenario = Family(name="few", random={"users": 3, "zones": 1}).draw(seed=7)
        >>> scenario.name, len(scenario.users), len(scenario.zones)
        ('few-7-0', 3, 1)
    """

    _family_features: ClassVar[tuple[str, ...]] = (support.FAMILY,)

    random: RandomLayout = RandomLayout()

    @model_validator(mode="after")
    def _uses_every_key(self, info: ValidationInfo) -> Self:
        check_used(self, info.context)
        return self

    @model_validator(mode="after")
    def _movable(self) -> Self:
        self._check_size(self.random.users)
        if self.objective.traits.needs_data and self.random.data_mbit is None:
            raise ValueError(f"random.data_mbit is missing, which {self.objective.kind} needs")
        if (self.channel.city == "buildings") != (self.random.city is not None):
            raise ValueError('random.city and channel.model = "buildings" need each other')
        if self.mobility.tracks:
            raise ValueError("mobility: tracks can't move users that are drawn at random")
        low, high = area_corners(self.mobility.area)
        if low.max() > 0 or high.min() < self.random.area_m:
            raise ValueError("mobility.area must hold the square of random.area_m")
        return self

    @property
    def _blocks(self) -> Blocks:
        return blocks_of(self.random.city, self.random.area_m, self.flight.altitude_m)

    def _building_index(self) -> BuildingIndex:
        index = block_index(self._blocks)
        return index._replace(heights_m=index.heights_m.copy())  # A draw overwrites the heights.

    @property
    def city_prior(self) -> CityPrior:
        """What methods may assume of a hidden city, which by default is how it is drawn."""
        if self.channel.prior or not self.random.city:
            return super().city_prior
        return CityPrior(city=self.random.city, area_m=self.random.area_m)

    @property
    def utility(self) -> Utility:
        """The objective, with this family's numbers."""
        return self._utility([self.random.data_mbit] * self.random.users)

    @property
    def drawing(self) -> Drawing:
        """The distribution of layouts, in the form that kernels take."""
        layout = self.random
        forgives = self.forgives_outages
        return Drawing(layout.area_m, layout.min_rate, layout.zone_radius_m, forgives, self._blocks)

    def tables(self, count: int) -> tuple[Floats, Floats]:
        """Allocate the arrays that kernels draw layouts into.

        Args:
            count: The number of layouts.

        Returns:
            Zeros for the users (count, K, 3), and for the obstacles (count, M, 5).
        """
        return np.zeros((count, self.random.users, 3)), np.zeros((count, self.random.zones, 5))

    def draw(self, seed: int = 0, episode: int = 0) -> Scenario:
        """Draw one scenario.

        Args:
            seed: Chooses the sequence of layouts. The default is 0.
            episode: The place in that sequence, counted from 0. The default is 0.

        Returns:
            The scenario that an env reset with `seed` plays in that episode.

        Raises:
            InputError: If no layout that keeps the rules is found.
        """
        (users,), (obstacles,) = self.tables(1)
        key = np.uint64(episode_key(seed_key(seed), episode))
        link = self.link
        given = key, self.drawing, self.flight.course, link, users, obstacles
        if self.fleet:
            association = new_association(len(self.ends), len(users))
            failure = draw_fleet_layout(*given, self.ends, association)
        else:
            failure = draw_layout(*given)
        if failure:
            raise InputError(f"{self.name}: {FAILURES[failure]}")
        data = self.model_dump(exclude={"random"})
        data["name"] = f"{self.name[:150]}-{seed}-{episode}"
        data["users"] = [
            {"position": user[:2], "min_rate": user[MIN_RATE], "data_mbit": self.random.data_mbit}
            for user in users.tolist()
        ]
        data["zones"] = [{"center": row[:2], "radius_m": row[RADIUS]} for row in obstacles.tolist()]
        data["buildings"] = drawn_buildings(self._blocks, link.blockage)
        if not self.channel.known:
            data["channel"]["prior"] = self.city_prior
        return Scenario.parse(data, self.name, origin=self).drawn(seed, episode)
