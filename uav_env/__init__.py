"""The world: scenarios, the scorer and the `UavOfdma-v0` environment."""

import gymnasium

from uav_env.errors import InputError
from uav_env.family import Family
from uav_env.flight import Flight, score
from uav_env.loading import load_scenario
from uav_env.models import Channel, Mobility, register_channel, register_mobility
from uav_env.scenario import FlightSpec, Radio, Scenario, User
from uav_env.site.export import export_flight
from uav_env.zones import Zone

__all__ = [
    "Channel",
    "Family",
    "Flight",
    "FlightSpec",
    "InputError",
    "Mobility",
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
