"""What a problem consists of: typed, immutable and validated. Defaults are the paper's."""

import math
from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    StrictBool,
    ValidationInfo,
    model_serializer,
    model_validator,
)

from uav_env.airspace.forbidden import Airspace
from uav_env.airspace.zones import Zone
from uav_env.basics.errors import InputError, counted, suggest
from uav_env.basics.fields import Count, Decibels, MinRate, Name, Point, Positive, Table
from uav_env.basics.jit import Floats
from uav_env.basics.rng import draws_key, seed_key
from uav_env.channel.blockage import NO_BLOCKAGE, Blockage
from uav_env.channel.city_statistics import CityPrior
from uav_env.channel.gain_map import NO_MAP
from uav_env.channel.line_of_sight import BuildingIndex
from uav_env.channel.link import Link, link_for
from uav_env.channel.models import Channel
from uav_env.mobility.models import Mobility, area_corners
from uav_env.motion.energy import Energy, EnergyModel
from uav_env.motion.leg_cost import LegCost
from uav_env.motion.registry import LEG_COSTS
from uav_env.motion.vehicle_spec import VehicleSpec
from uav_env.objectives.registry import Objective
from uav_env.objectives.utility import Utility
from uav_env.problem import support
from uav_env.problem.buildings import Building, Town, link_reach_m, town_of
from uav_env.problem.file_keys import NO_FILES, Files
from uav_env.problem.fleet import ENDS, Fleet, with_first_uav, without_first_uav
from uav_env.problem.flight_spec import FlightSpec
from uav_env.problem.hiding import FADING_KEYS, without_the_map
from uav_env.problem.site import Site
from uav_env.problem.unused_keys import STORED, check_used

MAX_USERS = 5_000
MAX_SUBCARRIERS = 65_536
MAX_ZONES = 5_000
MAX_VERTICES = 500_000
_TRACK_START_M = 0.01  # Rounding may put a track's start this far from its user.


class Radio(Table):
    """The `[radio]` table: the OFDMA downlink. The defaults are the paper's.

    Attributes:
        subcarriers: N_F, the number of subcarriers. The default is 16.
        bandwidth_hz: The bandwidth of all subcarriers together. The default is 2 MHz.
        power_dbm: P, the transmit power on one subcarrier. The default is 10.
        noise_dbm: σ², the noise power on one subcarrier. The default is -100.
        ref_gain_db: β0, the channel gain at 1 m. The default is -50.
        power: "fixed", the default, or "water-filling", which shares out the same total power.

    Example:
        >>> from uav_env import Radio
        >>> Radio(power_dbm=20).gain_m2
        10000000.0
    """

    subcarriers: Annotated[Count, Field(ge=1, le=MAX_SUBCARRIERS)] = 16
    bandwidth_hz: Positive = 2e6
    power_dbm: Decibels = 10.0
    noise_dbm: Decibels = -100.0
    ref_gain_db: Decibels = -50.0
    power: Annotated[
        Literal["fixed", "water-filling"], BeforeValidator(lambda name: str(name).strip().lower())
    ] = "fixed"

    @property
    def gain_m2(self) -> float:
        """γ0·P: the signal-to-noise ratio at 1 m."""
        return 10 ** ((self.power_dbm + self.ref_gain_db - self.noise_dbm) / 10)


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


class Setting(Table):
    """What a scenario and a family of scenarios have in common."""

    _family_features: ClassVar[tuple[str, ...]] = ()  # `support.REFUSED` is checked against these.

    name: Name = "scenario"
    flight: FlightSpec = FlightSpec()
    radio: Radio = Radio()
    mobility: Mobility = Mobility()
    channel: Channel = Channel()
    allow_outages: StrictBool | None = None
    objective: Objective = Objective()
    fleet: Fleet | None = None
    vehicle: VehicleSpec = VehicleSpec()

    @model_validator(mode="before")
    @classmethod
    def _first_uav(cls, data: Any) -> Any:
        return with_first_uav(data) if isinstance(data, Mapping) else data

    @model_serializer(mode="wrap")
    def _as_in_a_file(self, dump: Any) -> Any:
        data = without_first_uav(dump(self), self.fleet)
        # Releases that don't know these keys can still read a scenario that doesn't use them.
        if self.vehicle == VehicleSpec():
            data.pop("vehicle", None)
        for key in ("known", "prior"):
            if getattr(self.channel, key) == Channel.model_fields[key].default:
                data.get("channel", {}).pop(key, None)
        return data

    @property
    def team(self) -> Fleet:
        """The `fleet`, or else the lone UAV as a fleet of one."""
        return self.fleet or Fleet.of_one(self.flight)

    @property
    def ends(self) -> Floats:
        """(U, 2, 2): each UAV's start, then its end."""
        return self.team.ends

    @property
    def bands(self) -> int:
        """How many times each subcarrier can be used in a slot."""
        return len(self.ends) if self.team.reuses else 1

    @property
    def separation_m(self) -> float:
        """The least distance that UAVs must keep from each other."""
        return self.team.separation_m

    @property
    def uav_axis(self) -> tuple[int, ...]:
        """The leading axis of a fleet's paths, observations and actions. A lone UAV's have none."""
        return (len(self.ends),) if self.fleet else ()

    @property
    def covering_flight(self) -> FlightSpec:
        """A flight that can get wherever any of the UAVs can."""
        return self.team.covering(self.flight)

    @property
    def needs_dynamics_block(self) -> bool:
        """Whether users move, links fade, or the path loss has a curve of its own."""
        return self.mobility.model != "static" or self.channel.has_curve or self.channel.fades

    @property
    def is_time_invariant(self) -> bool:
        """Whether every slot is like the first: nobody moves and nothing fades."""
        return self.mobility.model == "static" and not self.channel.fades

    @property
    def is_known_at_takeoff(self) -> bool:
        """Whether a method knows at take-off what every place will give in every slot."""
        return self.is_time_invariant and self.channel.known

    @property
    def has_blockage(self) -> bool:
        """Whether buildings or a gain map decide the links."""
        return self.channel.city is not None

    @property
    def city_prior(self) -> CityPrior:
        """What methods may assume of a hidden city."""
        return self.channel.prior or CityPrior()

    @property
    def is_random(self) -> bool:
        """Whether movement or fading is drawn anew for each episode."""
        return self.channel.fades or self.mobility.model not in ("static", "tracks")

    @property
    def forgives_outages(self) -> bool:
        """Whether a slot in outage just adds nothing to the score, and leaves the flight legal."""
        by_default = self.is_random or not self.channel.known
        return by_default if self.allow_outages is None else self.allow_outages

    @property
    def counts_energy(self) -> bool:
        """Whether the energy decides anything: through a battery, or through the objective."""
        return self.vehicle.battery_wh is not None or self.objective.traits.is_per_joule

    @property
    def energy(self) -> EnergyModel:
        """What each leg costs, and what the battery holds."""
        return self.vehicle.energy_model(self.flight.vehicle)

    @property
    def leg_costs(self) -> tuple[LegCost, ...]:
        """The costs of a leg that decide anything: through a limit, or through the objective."""
        scored = Energy.name if self.objective.traits.is_per_joule else None
        kinds = (k for k in LEG_COSTS if getattr(self.vehicle, k.key) or k.name == scored)
        return tuple(kind.of(self.vehicle, self.flight.vehicle) for kind in kinds)

    @property
    def link(self) -> Link:
        """The radio and the channel, in the form that kernels take."""
        radio = self.radio
        link = link_for(self.channel, radio.gain_m2, self.flight.altitude_m, radio.subcarriers)
        return link._replace(
            blockage=self._blockage() if self.channel.city else NO_BLOCKAGE,
            fills_water=radio.power == "water-filling",
            reuses=self.team.reuses,
        )

    def _blockage(self) -> Blockage:
        blocked, gains = self.channel.blocked_gain, self.channel.gain_map or NO_MAP
        index, altitude_m = self._building_index(), self.flight.altitude_m
        return Blockage(index, gains, altitude_m, blocked, self.radio.ref_gain_db)

    def _building_index(self) -> BuildingIndex:
        return town_of((), self.flight.altitude_m).building_index

    @property
    def bits_per_rate(self) -> float:
        """The bits that a throughput of 1 bps/Hz stands for."""
        return self.radio.bandwidth_hz / self.radio.subcarriers * self.flight.slot_s

    def _utility(self, data_mbit: list[float | None]) -> Utility:
        return self.objective.traits(self.flight.slots, self.bits_per_rate, data_mbit)

    @model_validator(mode="after")
    def _supported(self) -> Self:
        support.check_supported(self, self._family_features)
        return self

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
        """Make a copy with some values changed, as in `replace(power_dbm=7, zones=[])`.

        Args:
            **values: A key is a top-level one, one of any table, or dotted, as in
                `**{"radio.power_dbm": 7}`. `users.min_rate` sets every user's, and
                `users[2].min_rate` the second one's.

        Returns:
            The validated copy. If it leaves the objective "collect", its users have no data.

        Raises:
            InputError: If a key is unknown, a new value has no effect, or the copy is invalid.
        """
        # Buildings may be many, so they are passed on as they are unless a key needs them.
        inside = any(key.lower().startswith(("buildings.", "buildings[")) for key in values)
        kept = set() if inside else {"buildings"} & type(self).model_fields.keys()
        data = self.model_dump(exclude=kept) | {key: getattr(self, key) for key in kept}
        data |= {"flight": self.flight.model_dump(), "fleet": data.get("fleet")}
        data |= {"vehicle": self.vehicle.model_dump(), "channel": self.channel.model_dump()}
        holders, flight = _tables_by_key(data), data["flight"]
        for key, value in values.items():
            if key.lower() not in holders:
                raise InputError(f"{self.name}: unknown key {key!r}. {suggest(key, holders)}")
            for table in holders[key.lower()]:
                table[key.lower().rpartition(".")[2]] = value
        named = {key.lower().rpartition(".")[2] for key in values}
        for key in set(ENDS) - named if data["fleet"] is not None else ():
            del flight[key]
        if "channel.file" in map(str.lower, values) and isinstance(data["channel"], dict):
            data["channel"]["sha256"] = ""
        return self.parse(self._refreshed(data), self.name, origin=self)

    def _refreshed(self, data: dict[str, Any]) -> dict[str, Any]:
        return data


def _tables_by_key(data: dict[str, Any]) -> dict[str, list[dict[str, Any]]]:
    """For each way to name a key, the tables that hold it."""
    holders: dict[str, list[dict[str, Any]]] = {}
    for name, value in data.items():
        listed = isinstance(value, tuple)
        tables = [each for each in (value if listed else [value]) if isinstance(each, dict)]
        for key in tables[0] if tables else ():
            holders[f"{name}.{key}"] = tables
            holders.setdefault(key, tables)
            if listed:
                holders |= {f"{name}[{n}].{key}": [table] for n, table in enumerate(tables, 1)}
    return holders | {key: [data] for key in data}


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
    files: Files = NO_FILES

    @model_validator(mode="after")
    def _usable(self, info: ValidationInfo) -> Self:
        if not self.users:
            raise ValueError("users: there are none. Add a [[users]] table with a position")
        check_used(self, info.context)
        for key, limit in (("users", MAX_USERS), ("zones", MAX_ZONES)):
            if (count := len(getattr(self, key))) > limit:
                raise ValueError(f"{key}: {count:,} of them, over the limit of {limit:,}")
        if info.context is not STORED:  # What has been flown must open, whatever its size.
            support.check_size(self, len(self.users))
        if (count := len(zones := self.zones + self.town.towers)) > MAX_ZONES:
            raise ValueError(
                f"buildings: with those that reach the flight there are {count:,} obstacles, over "
                f"the limit of {MAX_ZONES:,}. Raise altitude_m"
            )
        if (count := sum(len(ring) for zone in zones for ring in zone.rings)) > MAX_VERTICES:
            raise ValueError(f"zones: {count:,} vertices, over the limit of {MAX_VERTICES:,}")
        kind = self.objective.kind
        for number, user in enumerate(self.users if self.objective.traits.needs_data else (), 1):
            if user.data_mbit is None:
                name = f" ({user.name})" if user.name else ""
                raise ValueError(f"users[{number}]{name} has no data_mbit, which {kind} needs")
        if self.site and not self._has_its_files(self.site):
            raise ValueError("site: its files were not read for this flight. Use load_scenario")
        for number, uav in enumerate(self.team.uavs, 1):
            for key in ENDS:
                if fault := self.airspace.fault_at(getattr(uav, key)):
                    table = f"fleet.uavs[{number}]" if self.fleet else "flight"
                    raise ValueError(f"{table}.{key} is {fault}")
        return self

    def _has_its_files(self, site: Site) -> bool:
        flight = self.covering_flight
        users = ((user.position, user.velocity_mps) for user in self.users)
        return site.covers(flight, self.files) and (
            not site.buildings
            or site.covers_links(flight, self.files, link_reach_m(flight, self.mobility, users))
        )

    @model_validator(mode="after")
    def _fits_its_map(self) -> Self:
        if (gains := self.channel.gain_map) is None:
            return self
        if len(gains.gain_db) != len(self.users):
            raise ValueError(
                f"{self.channel.file} has maps for {counted(len(gains.gain_db), 'user')}, and the "
                f"scenario has {len(self.users)}. It needs one for each, in the same order"
            )
        if not abs(gains.altitude_m - self.flight.altitude_m) <= 1e-3:
            raise ValueError(
                f"{self.channel.file} is for an altitude of {gains.altitude_m:g} m, and "
                f"flight.altitude_m is {self.flight.altitude_m:g}"
            )
        return self

    @model_validator(mode="after")
    def _movable(self) -> Self:
        mobility, names = self.mobility, Counter(user.name for user in self.users)
        positions = {user.name: user.position for user in self.users}
        for track in mobility.tracks:
            whose = f"the track of {track.user!r}"
            if names[track.user] != 1:
                raise ValueError(f"mobility: {whose} needs one user of that name")
            if track.points[0][0] > 0 or track.points[-1][0] < self.flight.duration_s:
                raise ValueError(f"mobility: {whose} is too short for the flight")
            begins = track.at(np.zeros(1))[0]
            if (apart := math.dist(begins, positions[track.user])) > _TRACK_START_M:
                raise ValueError(
                    f"mobility: at take-off {whose} is at [{begins[0]:g}, "
                    f"{begins[1]:g}], {apart:,.4g} m from that user's position. Make the two agree"
                )
        low, high = area_corners(mobility.area)
        for number, user in enumerate(self.users, 1):
            if user.velocity_mps and not mobility.has_velocities:
                raise ValueError(
                    f"users[{number}]: velocity_mps needs a mobility.model that uses it"
                )
            if mobility.area and not ((low <= user.position) & (user.position <= high)).all():
                raise ValueError(f"users[{number}] is outside mobility.area")
        return self

    @property
    def is_random(self) -> bool:
        """Whether movement or fading is random. Users with given velocities needn't be."""
        have_velocities = all(user.velocity_mps for user in self.users)
        steered = self.mobility.model == "constant-velocity" and have_velocities
        return self.channel.fades if steered else super().is_random

    @property
    def has_blockage(self) -> bool:
        """Whether buildings or a gain map decide the links."""
        return super().has_blockage and bool(self.buildings or self.channel.file)

    @property
    def utility(self) -> Utility:
        """The objective, with this scenario's numbers."""
        return self._utility([user.data_mbit for user in self.users])

    @property
    def setting(self) -> Setting:
        """All but the users, the zones and the buildings."""
        return Setting(**{key: getattr(self, key) for key in Setting.model_fields})

    def drawn(self, seed: int = 0, episode: int = 0) -> Self:
        """Fix movement and fading as in one episode.

        Args:
            seed: Chooses the sequence of episodes. The default is 0.
            episode: The place in that sequence, counted from 0. The default is 0.

        Returns:
            A copy that has a `seed`, or this scenario if it has one or nothing in it is random.
        """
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
        return self if self.channel.known else self.replace(**without_the_map(self))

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
        channel, forgives = self.channel.model_dump(exclude=FADING_KEYS), self.forgives_outages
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

    def _refreshed(self, data: dict[str, Any]) -> dict[str, Any]:
        return data if data["site"] is None else Site.reread(data, self.name)

    @cached_property
    def airspace(self) -> Airspace:
        """Where the UAVs may fly, given the zones, their margins and the tall buildings."""
        spec, margin_m = self.flight, self.site.margin_m if self.site else 0.0
        zones = self.zones + self.town.towers
        ends = [(x, y) for x, y in self.ends.reshape(-1, 2).tolist()]
        return Airspace(zones, margin_m, ends, spec.step_m, spec.slots)

    @cached_property
    def town(self) -> Town:
        """The buildings that are obstacles, and the index for line-of-sight tests."""
        return town_of(self.buildings, self.flight.altitude_m)

    def _building_index(self) -> BuildingIndex:
        return self.town.building_index

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Copy by `replace`, as pydantic's own method would keep the old `airspace`.

        Args:
            update: The values to change. The default is none.
            deep: Ignored, as a scenario is immutable.

        Returns:
            The validated copy.
        """
        return self.replace(**(update or {}))

    def user_table(self) -> Floats:
        """The users as an array.

        Returns:
            (K, 3): x and y at take-off in metres, and the minimum rate in bps/Hz.
        """
        return np.array([(*user.position, user.min_rate) for user in self.users])

    def obstacles(self) -> Floats:
        """The zones with their margins, as planners and the shield take them.

        Returns:
            (M, 5) in metres, with the columns of `uav_env.airspace.geometry`.
        """
        return self.airspace.inflated.copy()
