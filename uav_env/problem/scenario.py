"""What a problem consists of: typed, immutable and validated. Defaults are the paper's."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from uav_env.airspace.forbidden import Airspace
from uav_env.airspace.zones import Zone
from uav_env.basics.errors import counted
from uav_env.basics.fields import MAX_LENGTH_M, Count, MinRate, Name, Point, Positive, Table
from uav_env.basics.jit import Floats
from uav_env.basics.rng import draws_key, seed_key
from uav_env.channel.line_of_sight import BuildingIndex
from uav_env.channel.models import Channel
from uav_env.mobility.models import MOBILITY_PLUGINS, Mobility, area_corners
from uav_env.motion.leg_cost import LegCost
from uav_env.objectives.utility import Utility
from uav_env.problem.buildings import Building, Town, town_of
from uav_env.problem.file_keys import Files
from uav_env.problem.fleet import ENDS
from uav_env.problem.flight_spec import FlightSpec
from uav_env.problem.setting import Setting
from uav_env.problem.site import Site
from uav_env.problem.unused_keys import STORED, check_used

MAX_USERS = 5_000
MAX_ZONES = 5_000
MAX_VERTICES = 500_000
_TRACK_START_M = 0.01  # Rounding may put a track's start this far from its user.
_FADING_KEYS = {"shadowing_db", "shadowing_correlation_s", "rician_k_db"}


class User(Table):
    """A ground user.

    Attributes:
        position: (x, y) at take-off, in metres.
        min_rate: The rate that it needs in every slot, in bps/Hz. The default is 3.
        name: A label, by which a track finds its user. The default is "".
        velocity_mps: (vx, vy), where users move. By default its heading is random.
        data_mbit: The data that it has to send. The objective "collect" needs it, and the others
            refuse it. The default is None.

    Example:
        >>> from uav_env import User
        >>> User(position=(800, 800)).min_rate
        3.0
    """

    position: Point
    min_rate: MinRate = 3.0
    name: Name = ""
    velocity_mps: Point | None = None
    data_mbit: Positive | None = None


class Scenario(Setting):
    """One problem: a flight, a radio, the users to serve, the zones to avoid and any buildings.

    It is immutable and validated. Each table may be given as its class or as a dict.

    Attributes:
        users: The K users, each a `User`. There must be at least one.
        zones: The no-fly zones and fences, each a `Zone`. The default is none.
        buildings: The buildings, each a `Building`. The default is none.
        name: A label for tables and messages. A file's name is used if it gives none. The default
            is "scenario".
        flight: The `FlightSpec`, by default the paper's. With a fleet, it has the first UAV's start
            and end.
        radio: The `Radio`, by default the paper's.
        objective: The `Objective`, by default the sum rate.
        mobility: The users' `Mobility`. By default they stand still.
        channel: The `Channel`, by default free space.
        fleet: A `Fleet`. The default, None, is one UAV.
        vehicle: The `VehicleSpec`. By default the energy has no limit.
        site: The place on Earth, and its map files. The default is None.
        files: How to read each kind of file. By default the files must say it themselves.
        allow_outages: Whether a flight with outages is legal. By default it is so only where
            movement or fading is random, or the channel is hidden.
        seed: Fixes movement and fading. By default they are drawn anew for each episode.

    Example:
        >>> from uav_env import Scenario, User, Zone
        >>> zone = Zone(center=(450, 450), radius_m=150)
        >>> scenario = Scenario(users=[User(position=(800, 800))], zones=[zone])
        >>> scenario.replace(power_dbm=7).radio.power_dbm
        7.0
    """

    seed: Annotated[Count, Field(ge=0, lt=2**63)] | None = None
    site: Site | None = None
    users: tuple[User, ...] = ()
    zones: tuple[Zone, ...] = ()
    buildings: tuple[Building, ...] = ()
    files: Files = Files({})

    @model_validator(mode="after")
    def _usable(self, info: ValidationInfo) -> Self:
        if not self.users:
            raise ValueError("users: there are none. Add a [[users]] table with a position")
        check_used(self, info.context)
        _check_count("users", len(self.users), MAX_USERS)
        _check_count("zones", len(self.zones), MAX_ZONES)
        if info.context is not STORED:  # What has been flown must open, whatever its size.
            self._check_size(len(self.users))
        obstacles = self.zones + self.town.towers
        things = "obstacles with those that reach the flight"
        _check_count("buildings", len(obstacles), MAX_ZONES, things, ". Raise altitude_m")
        vertices = sum(len(ring) for zone in obstacles for ring in zone.rings)
        _check_count("zones", vertices, MAX_VERTICES, "vertices")
        for number, user in enumerate(self.users, 1):
            if self.objective.traits.needs_data and user.data_mbit is None:
                whose = f"users[{number}] ({user.name})" if user.name else f"users[{number}]"
                raise ValueError(f"{whose} has no data_mbit, which {self.objective.kind} needs")
        if site := self.site:
            flight = self.covering_flight
            reach_m = link_reach_m(flight, self.mobility, self.users) if site.buildings else 0.0
            covers_links = not site.buildings or site.covers_links(flight, self.files, reach_m)
            if not (covers_links and site.covers(flight, self.files)):
                raise ValueError("site: its files were not read for this flight. Use load_scenario")
        for number, uav in enumerate(self.team.uavs, 1):
            for key in ENDS:
                if fault := self.airspace.fault_at(getattr(uav, key)):
                    table = f"fleet.uavs[{number}]" if self.fleet else "flight"
                    raise ValueError(f"{table}.{key} is {fault}")
        self._check_gain_map()
        self._check_movement()
        return self

    def _check_gain_map(self) -> None:
        gains = self.channel.gain_map
        if gains and len(gains.gain_db) != len(self.users):
            maps = f"{self.channel.file} has maps for {counted(len(gains.gain_db), 'user')}"
            fix = "It needs one for each, in the same order"
            raise ValueError(f"{maps}, and the scenario has {len(self.users)}. {fix}")
        if gains and not abs(gains.altitude_m - self.flight.altitude_m) <= 1e-3:
            cause = f"{self.channel.file} is for an altitude of {gains.altitude_m:g} m"
            raise ValueError(f"{cause}, and flight.altitude_m is {self.flight.altitude_m:g}")

    def _check_movement(self) -> None:
        """Refuse tracks, velocities and an area that don't fit the users."""
        names = Counter(user.name for user in self.users)
        positions = {user.name: user.position for user in self.users}
        for track in self.mobility.tracks:
            whose = f"mobility: the track of {track.user!r}"
            if names[track.user] != 1:
                raise ValueError(f"{whose} needs one user of that name")
            if track.points[0][0] > 0 or track.points[-1][0] < self.flight.duration_s:
                raise ValueError(f"{whose} is too short for the flight")
            x, y = track.at(np.zeros(1))[0]
            if (apart_m := math.dist((x, y), positions[track.user])) > _TRACK_START_M:
                place = f"[{x:g}, {y:g}], {apart_m:,.4g} m from that user's position"
                raise ValueError(f"{whose} is at {place}, at take-off. Make the two agree")
        low, high = area_corners(self.mobility.area)
        for n, user in enumerate(self.users, 1):
            if user.velocity_mps and not self.mobility.has_velocities:
                raise ValueError(f"users[{n}]: velocity_mps needs a mobility.model that uses it")
            if self.mobility.area and not ((low <= user.position) & (user.position <= high)).all():
                raise ValueError(f"users[{n}] is outside mobility.area")

    @property
    def is_random(self) -> bool:
        """Whether movement or fading is random. Users with given velocities needn't be."""
        have_velocities = all(user.velocity_mps for user in self.users)
        steered = self.mobility.model == "constant-velocity" and have_velocities
        return self.channel.fades if steered else super().is_random

    @property
    def has_blockage(self) -> bool:
        return super().has_blockage and bool(self.buildings or self.channel.file)

    @property
    def utility(self) -> Utility:
        return self._utility([user.data_mbit for user in self.users])

    @property
    def setting(self) -> Setting:
        """All but the users, the zones and the buildings."""
        return Setting(**{key: getattr(self, key) for key in Setting.model_fields})

    def drawn(self, seed: int = 0, episode: int = 0) -> Self:
        """A copy whose `seed` fixes movement and fading as in that episode, if they need one."""
        if self.seed is not None or not self.is_random:
            return self
        return super().model_copy(update={"seed": int(draws_key(seed_key(seed), episode))})

    def blind(self) -> Self:
        """Leave out all that `channel.known = false` hides.

        Returns:
            This scenario if its channel is known. Otherwise it is one with no buildings or gain
            map, in which obstacles are zones and `channel.prior` gives the city's statistics.

        Example:
            >>> import uav_env
            >>> uav_env.load_scenario("random-city-hidden").blind().buildings
            ()
        """
        if self.channel.known:
            return self
        # The channel and the site list the keys that stay, so that a new key is hidden by default.
        kept = self.channel.model_dump(include={"blocked_loss_db", *_FADING_KEYS})
        # An obstacle's usual name holds its number among all the buildings.
        numbered = enumerate(self.town.towers, 1)
        towers = [each.model_copy(update={"name": f"tall building {n}"}) for n, each in numbered]
        return self.replace(
            channel=Channel(model="buildings", prior=self.city_prior, **kept),
            buildings=(),
            zones=(*self.zones, *towers),
            site=self.site and self.site.without_files(),
            allow_outages=self.forgives_outages,
            name="hidden city",  # A draw's name and seed would be enough to draw its city again.
            seed=None,
        )

    def frozen(self) -> Self:
        """Keep only what is known at take-off.

        Returns:
            A `blind` scenario in which users stay where they are, and links keep their mean gain.
        """
        if not self.channel.known:
            return self.blind().frozen()
        if not self.needs_dynamics_block:
            return self
        users = [user.model_copy(update={"velocity_mps": None}) for user in self.users]
        channel = self.channel.model_dump(exclude=_FADING_KEYS)
        forgives = self.forgives_outages
        return self.replace(mobility={}, channel=channel, users=users, allow_outages=forgives)

    def alone(self, uav: int, **values: Any) -> Self:
        """Take one UAV out of a fleet.

        Args:
            uav: The UAV, counted from 0.
            **values: Further changes, as in `replace`.

        Returns:
            A scenario with that UAV's start and end, all the users, and no fleet.
        """
        start, end = self.ends[uav].tolist()
        site = self.site and self.site.without_files()  # Its files were read for the whole fleet.
        return self.replace(fleet=None, start=start, end=end, site=site, **values)

    @cached_property
    def airspace(self) -> Airspace:
        """Where the UAVs may fly, given the zones, their margins and the tall buildings."""
        margin_m = self.site.margin_m if self.site else 0.0
        zones = self.zones + self.town.towers
        ends = [(x, y) for x, y in self.ends.reshape(-1, 2).tolist()]
        return Airspace(zones, margin_m, ends, self.flight.step_m, self.flight.slots)

    @cached_property
    def town(self) -> Town:
        """The buildings that are obstacles, and the index for line-of-sight tests."""
        return town_of(self.buildings, self.flight.altitude_m)

    def _building_index(self) -> BuildingIndex:
        return self.town.building_index

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Copy by `replace`, as pydantic's own method would keep the old `airspace`."""
        return self.replace(**(update or {}))

    def user_table(self) -> Floats:
        """(K, 3): x and y at take-off in metres, and the minimum rate in bps/Hz."""
        return np.array([(*user.position, user.min_rate) for user in self.users])

    def obstacles(self) -> Floats:
        """(M, 5): the zones and their margins in metres, in the columns of `airspace.geometry`."""
        return self.airspace.inflated.copy()


def _check_count(key: str, count: int, limit: int, things: str = "of them", fix: str = "") -> None:
    if count > limit:
        raise ValueError(f"{key}: {count:,} {things}, over the limit of {limit:,}{fix}")


def link_reach_m(flight: FlightSpec, mobility: Mobility, users: Iterable[User]) -> float:
    """How far from the start a link can pass."""
    if mobility.model in MOBILITY_PLUGINS:
        return MAX_LENGTH_M
    farthest = flight.range_m
    for user in users:
        speed = math.hypot(*user.velocity_mps) if user.velocity_mps else mobility.speed_mps
        if mobility.model == "gauss-markov":
            speed += 10 * mobility.spread_mps
        walk_m = speed * flight.duration_s if mobility.has_velocities else 0.0
        farthest = max(farthest, math.dist(user.position, flight.start) + walk_m)
    points = (point[1:] for track in mobility.tracks for point in track.points)
    return max(farthest, max((math.dist(point, flight.start) for point in points), default=0.0))


def without_limits(scenario: Scenario, costs: Iterable[LegCost]) -> Scenario:
    """The scenario with no limit on these leg `costs`."""
    changes = {key: value for cost in costs for key, value in cost.keys_without_limit.items()}
    return scenario.replace(**changes) if changes else scenario
