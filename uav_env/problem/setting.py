"""What a scenario and a family have in common: the tables that are never drawn at random."""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, StrictBool, model_serializer, model_validator

from uav_env.basics.errors import InputError, suggest
from uav_env.basics.fields import ANY_CASE, Count, Decibels, Name, Positive, Table
from uav_env.basics.jit import Floats
from uav_env.channel.blockage import Blockage
from uav_env.channel.gain_map import NO_MAP
from uav_env.channel.line_of_sight import BuildingIndex
from uav_env.channel.link import Link, link_for
from uav_env.channel.models import Channel, CityPrior
from uav_env.mobility.models import Mobility
from uav_env.motion.energy import Energy, EnergyModel
from uav_env.motion.leg_cost import LegCost
from uav_env.motion.registry import LEG_COSTS
from uav_env.motion.vehicle_spec import VehicleSpec
from uav_env.objectives.registry import Objective
from uav_env.objectives.utility import Utility
from uav_env.problem import support
from uav_env.problem.buildings import town_of
from uav_env.problem.fleet import ENDS, Fleet, Uav
from uav_env.problem.flight_spec import FlightSpec
from uav_env.problem.site import Site


class Radio(Table):
    """The `[radio]` table: the OFDMA downlink. The defaults are the paper's.

    Attributes:
        subcarriers: N_F, the number of subcarriers. The default is 16.
        bandwidth_hz: The bandwidth of all subcarriers together. The default is 2 MHz.
        power_dbm: P, the transmit power on one subcarrier. The default is 10.
        noise_dbm: σ², the noise power on one subcarrier. The default is -100.
        ref_gain_db: β0, the channel gain at 1 m. The default is -50.
        power: "fixed" (the default), or "water-filling", which shares out the same total power.

    Example:
        >>> from uav_env import Radio
        >>> Radio(power_dbm=20).gain_m2
        10000000.0
    """

    subcarriers: Annotated[Count, Field(ge=1, le=65_536)] = 16
    bandwidth_hz: Positive = 2e6
    power_dbm: Decibels = 10.0
    noise_dbm: Decibels = -100.0
    ref_gain_db: Decibels = -50.0
    power: Annotated[Literal["fixed", "water-filling"], ANY_CASE] = "fixed"

    @property
    def gain_m2(self) -> float:
        """γ0·P: the signal-to-noise ratio at 1 m."""
        return 10 ** ((self.power_dbm + self.ref_gain_db - self.noise_dbm) / 10)


class Setting(Table):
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
    def _first_uav(cls, data: object) -> object:
        """With a fleet, `flight` gets the first UAV's ends. A bad table is left as it is."""
        tables = data if isinstance(data, Mapping) else {}
        keys = {str(key).strip().lower(): key for key in tables}
        try:
            first = Fleet.model_validate(tables[keys["fleet"]]).uavs[0]
        except (KeyError, ValueError):
            return data
        flight = tables.get(keys.get("flight", ""), {})
        if isinstance(flight, FlightSpec):  # It may be a fleet's, which repeats those ends.
            given = flight.model_dump(exclude_unset=True).items()
            flight = {key: value for key, value in given if value != getattr(first, key, None)}
        if not isinstance(flight, Mapping):
            return data
        if own := [key for key in flight if str(key).strip().lower() in ENDS]:
            raise ValueError(f"flight.{own[0]} can't stand beside [fleet]'s own ends. Remove it")
        return {**tables, keys.get("flight", "flight"): {**flight, **dict(first)}}

    @model_serializer(mode="wrap")
    def _as_in_a_file(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, object]:
        """A fleet's `flight` repeats the first UAV's ends, which a file may not do."""
        data = dump(self)
        for key in ENDS if self.fleet else ():
            data.get("flight", {}).pop(key, None)
        return data

    @property
    def team(self) -> Fleet:
        """The `fleet`, or else the lone UAV as a fleet of one."""
        if self.fleet:
            return self.fleet
        uav = Uav.model_construct(start=self.flight.start, end=self.flight.end)
        return Fleet.model_construct(separation_m=0.0, spectrum="pooled", uavs=(uav,))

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
        link = link._replace(fills_water=radio.power == "water-filling", reuses=self.team.reuses)
        if not self.channel.city:
            return link
        blockage = Blockage(
            building_index=self._building_index(),
            gain_map=self.channel.gain_map or NO_MAP,
            altitude_m=self.flight.altitude_m,
            blocked=self.channel.blocked_gain,
            ref_gain_db=radio.ref_gain_db,
        )
        return link._replace(blockage=blockage)

    def _building_index(self) -> BuildingIndex:
        return town_of((), self.flight.altitude_m).building_index

    @property
    def bits_per_rate(self) -> float:
        """The bits that a throughput of 1 bps/Hz stands for."""
        return self.radio.bandwidth_hz / self.radio.subcarriers * self.flight.slot_s

    @property
    def utility(self) -> Utility:
        """The objective, with the numbers of these users."""
        raise NotImplementedError

    @property
    def score_scale(self) -> float:
        """The score that a rise of 1 in an env's utility stands for."""
        least_j = len(self.ends) * self.flight.slots * self.energy.least_j
        return self.utility.score(self.utility.scale, least_j)

    @property
    def most_slots(self) -> int:
        """The length of the longest episode."""
        return self.flight.slots

    def _utility(self, data_mbit: list[float | None]) -> Utility:
        return self.objective.traits(self.flight.slots, self.bits_per_rate, data_mbit)

    @model_validator(mode="after")
    def _supported(self) -> Self:
        has = {
            support.WATER_FILLING: self.radio.power == "water-filling",
            support.FAIR: not self.objective.traits.is_separable,
            support.CHANGING: self.needs_dynamics_block or self.channel.city,
            support.GAIN_MAP: self.channel.city == "gain-map",
            support.MOVING: self.mobility.model != "static",
            support.FLEET: self.fleet,
            support.ENERGY: self.leg_costs,
            support.PER_JOULE: self.objective.traits.is_per_joule,
            support.HIDDEN: not self.channel.known,
            support.NOTHING_TO_HIDE: not self.has_blockage,
        }
        features = {*self._family_features, *filter(has.get, has)}
        for one, other in filter(features.issuperset, support.REFUSED):
            raise ValueError(f"{one} together with {other} is not supported. Remove one of them")
        snr_db = 10 * math.log10(self.radio.gain_m2) - 20 * math.log10(self.flight.altitude_m)
        if not -100 <= snr_db <= 200:
            cause = f"the SNR straight below the UAV is {snr_db:.0f} dB, outside -100 to 200"
            fix = "Check the signs of power_dbm, noise_dbm and ref_gain_db, and altitude_m"
            raise ValueError(f"radio: {cause}. {fix}")
        return self

    def _check_size(self, users: int) -> None:
        """Refuse more links than fit in memory and time, where each one takes work of its own."""
        if not self.objective.traits.is_separable:
            limit = support.MAX_SHARED_LINKS
        elif self.needs_dynamics_block or self.channel.city or self.fleet:
            limit = support.MAX_CHANGING_LINKS
        else:
            return
        links = users * self.flight.slots * len(self.ends)
        if links > limit:
            product = "slots × users × UAVs" if self.fleet else "slots × users"
            fix = "Use a longer slot_s, or fewer users"
            raise ValueError(f"{product} is {links:,}, over the limit of {limit:,}. {fix}")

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
        flight = data["flight"] = self.flight.model_dump()
        holders = _tables_by_key(data)
        for key, value in values.items():
            if key.lower() not in holders:
                raise InputError(f"{self.name}: unknown key {key!r}. {suggest(key, holders)}")
            for table in holders[key.lower()]:
                table[key.lower().rpartition(".")[2]] = value
        named = {key.lower().rpartition(".")[2] for key in values}
        if data["fleet"] is not None:
            for key in set(ENDS) - named:
                del flight[key]
        if "channel.file" in map(str.lower, values) and isinstance(data["channel"], dict):
            data["channel"]["sha256"] = ""
        if data.get("site") is not None:
            data = Site.reread(data, self.name)
        return self.parse(data, self.name, origin=self)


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
