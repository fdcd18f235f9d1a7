"""The scenarios that come with the package."""

from uav_env.airspace.zones import Zone
from uav_env.channel.models import Channel
from uav_env.mobility.models import Mobility
from uav_env.motion.vehicle_spec import VehicleSpec
from uav_env.objectives.registry import Objective
from uav_env.problem.family import Family, RandomLayout, WideFamily
from uav_env.problem.fleet import Fleet, Uav
from uav_env.problem.flight_spec import FlightSpec
from uav_env.problem.scenario import Scenario, User
from uav_env.problem.setting import Radio

# The paper doesn't give this layout. It is reconstructed to turn infeasible below 7 dBm.
_MULTI_USERS = ((280, 480), (370, 410), (490, 630), (390, 570), (560, 510))

_CITY = Family(
    name="random-city",
    flight=FlightSpec(end=(0, 600), altitude_m=60, max_speed_mps=15, duration_s=120, slot_s=2),
    radio=Radio(power_dbm=20),
    channel=Channel(model="buildings"),
    random=RandomLayout(min_rate=1, zones=0, area_m=600, city="urban"),
)

PRESETS: dict[str, Scenario | Family] = {
    "paper-single": Scenario(
        name="paper-single",
        users=(User(position=(800, 800)),),
        zones=(Zone(center=(450, 450), radius_m=150),),
    ),
    "paper-multi": Scenario(
        name="paper-multi",
        users=tuple(User(position=position) for position in _MULTI_USERS),
        zones=(Zone(center=(230, 200), radius_m=150), Zone(center=(250, 780), radius_m=150)),
    ),
    "random": Family(name="random"),
    "random-wide": WideFamily(name="random-wide"),
    "random-fair": Family(
        name="random-fair", objective=Objective(kind="max-min"), random=RandomLayout(min_rate=0)
    ),
    "random-collect": Family(
        name="random-collect",
        flight=FlightSpec(duration_s=70),
        objective=Objective(kind="collect"),
        random=RandomLayout(min_rate=0, data_mbit=160),
    ),
    "random-city": _CITY,
    "random-city-hidden": _CITY.replace(name="random-city-hidden", known=False),
    "random-fleet": Family(
        name="random-fleet",
        radio=Radio(subcarriers=32),
        random=RandomLayout(users=8, min_rate=1),
        fleet=Fleet(uavs=tuple(Uav(start=(x, 0), end=(x, 1000)) for x in (0, -100, -200))),
    ),
    "random-energy": Family(
        name="random-energy",
        flight=FlightSpec(max_speed_mps=25, duration_s=120, slot_s=2),
        vehicle=VehicleSpec(battery_wh=5),
        random=RandomLayout(users=4, min_rate=2, zone_radius_m=110),
    ),
    "random-dynamic": Family(
        name="random-dynamic",
        radio=Radio(power_dbm=28),
        mobility=Mobility(model="gauss-markov", area=((0, 0), (1000, 1000))),
        channel=Channel(model="urban", shadowing_db=3),
    ),
}
