"""Families of scenarios: one flight and radio, with users and zones drawn at random."""

from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from uav_env.airspace.geometry import RADIUS
from uav_env.basics.errors import InputError
from uav_env.basics.fields import Count, Length, MinRate, Positive, Table
from uav_env.basics.jit import Floats
from uav_env.basics.plugins import ModelName
from uav_env.basics.rng import seed_key
from uav_env.basics.user_table import MIN_RATE
from uav_env.channel.line_of_sight import BuildingIndex
from uav_env.channel.sinr import new_association
from uav_env.objectives.utility import Utility
from uav_env.problem import support
from uav_env.problem.generators.city import (
    CITIES,
    MAX_BLOCKS,
    Blocks,
    block_index,
    blocks_of,
    footprints,
)
from uav_env.problem.generators.uniform import FAILURES, Drawing, draw_fleet_layout, draw_layout
from uav_env.problem.scenario import MAX_USERS, MAX_ZONES, Scenario, Setting


class RandomLayout(Table):
    """Users are uniform in [0, area_m]²; zone centres in the middle 80% of each axis."""

    users: Annotated[Count, Field(ge=1, le=MAX_USERS)] = 5
    min_rate: MinRate = 3.0
    zones: Annotated[Count, Field(ge=0, le=MAX_ZONES)] = 2
    zone_radius_m: Length = 150.0
    area_m: Length = 1000.0
    data_mbit: Positive | None = None
    city: ModelName | None = None  # One of CITIES. Users then stand in its streets.

    @model_validator(mode="after")
    def _known_city(self) -> Self:
        if self.city is not None and self.city not in CITIES:
            raise ValueError(f"unknown city {self.city!r}. Known: {', '.join(CITIES)}")
        if (blocks := blocks_of(self.city, self.area_m, 1.0)).across > MAX_BLOCKS:
            limit = MAX_BLOCKS * blocks.pitch_m
            raise ValueError(f"area_m is over the limit of {limit:,.0f} for this city")
        return self


class Family(Setting):
    """Zones are disjoint. Unless outages are forgiven, the straight flight at take-off has none."""

    _family_features: ClassVar[tuple[str, ...]] = (support.FAMILY,)

    random: RandomLayout = RandomLayout()

    @model_validator(mode="after")
    def _movable(self) -> Self:
        support.check_size(self, self.random.users)
        if self.objective.traits.needs_data and self.random.data_mbit is None:
            raise ValueError(f"random.data_mbit is missing, which {self.objective.kind} needs")
        if (self.channel.city == "buildings") != (self.random.city is not None):
            raise ValueError('random.city and channel.model = "buildings" need each other')
        if self.mobility.tracks:
            raise ValueError("mobility: tracks can't move users that are drawn at random")
        if area := self.mobility.area:
            low, high = np.sort(area, axis=0)
            if low.max() > 0 or high.min() < self.random.area_m:
                raise ValueError("mobility.area must hold the square of random.area_m")
        return self

    @property
    def _blocks(self) -> Blocks:
        return blocks_of(self.random.city, self.random.area_m, self.flight.altitude_m)

    def _building_index(self) -> BuildingIndex:
        building_index = block_index(self._blocks)
        return building_index._replace(
            heights_m=building_index.heights_m.copy()
        )  # A draw writes to them.

    @property
    def utility(self) -> Utility:
        return self._utility([self.random.data_mbit] * self.random.users)

    @property
    def drawing(self) -> Drawing:
        layout = self.random
        return Drawing(
            layout.area_m,
            layout.min_rate,
            layout.zone_radius_m,
            self.forgives_outages,
            self._blocks,
        )

    def tables(self, count: int) -> tuple[Floats, Floats]:
        """Room for the users and the obstacles of `count` layouts."""
        return np.zeros((count, self.random.users, 3)), np.zeros((count, self.random.zones, 5))

    def draw(self, seed: int = 0, episode: int = 0) -> Scenario:
        """The layout that an env reset with `seed` plays in its episode number `episode`."""
        (users,), (obstacles,) = self.tables(1)
        constants = self.drawing, self.flight.course, (link := self.link)
        given = seed_key(seed), episode, *constants, users, obstacles
        if self.fleet:
            association = new_association(len(self.ends), len(users))
            failure = draw_fleet_layout(*given, self.ends, association)
        else:
            failure = draw_layout(*given)
        if failure:
            raise InputError(f"{self.name}: {FAILURES[failure]}")
        data = self.model_dump(exclude={"random"}) | {
            "name": f"{self.name[:150]}-{seed}-{episode}",
            "users": [
                {
                    "position": user[:2],
                    "min_rate": user[MIN_RATE],
                    "data_mbit": self.random.data_mbit,
                }
                for user in users.tolist()
            ],
            "zones": [
                {"center": zone[:2], "radius_m": zone[RADIUS]} for zone in obstacles.tolist()
            ],
        }
        if link.blockage:
            drawn = (
                footprints(self._blocks).tolist(),
                link.blockage.building_index.heights_m[0].tolist(),
            )
            data["buildings"] = [{"polygon": p, "height_m": h} for p, h in zip(*drawn, strict=True)]
        return Scenario.parse(data, self.name).drawn(seed, episode)
