"""The world: scenarios, the scorer and the `UavOfdma-v0` environment."""

import gymnasium

from uav_env.airspace.zones import Zone
from uav_env.basics.errors import InputError
from uav_env.inputs.loading import load_scenario
from uav_env.missions.export import export_flight
from uav_env.problem.buildings import Building
from uav_env.problem.family import Family
from uav_env.problem.flight_spec import FlightSpec
from uav_env.problem.scenario import Radio, Scenario, User
from uav_env.radio.channels import Channel, register_channel
from uav_env.radio.mobility import Mobility, register_mobility
from uav_env.radio.objective import Objective
from uav_env.scoring import Flight, score

__version__ = "0.2.0"
__all__ = [
    "Building",
    "Channel",
    "Family",
    "Flight",
    "FlightSpec",
    "InputError",
    "Mobility",
    "Objective",
    "Radio",
    "Scenario",
    "User",
    "Zone",
    "export_flight",
    "load_scenario",
    "register_channel",
    "register_mobility",
    "score",
]

gymnasium.register(
    "UavOfdma-v0",
    entry_point="uav_env.env:UavOfdmaEnv",
    vector_entry_point="uav_env.vector_env:UavOfdmaVectorEnv",
)
