"""The world: scenarios, the scorer, the `UavOfdma-v0` environment and a fleet's."""

from typing import TYPE_CHECKING, Any

import gymnasium

from uav_env.airspace.zones import Zone
from uav_env.basics.errors import InputError, require_extra
from uav_env.channel.models import Channel, register_channel
from uav_env.checking import CheckReport, check
from uav_env.inputs.account import FileReport
from uav_env.inputs.loading import Sources, load_family, load_scenario
from uav_env.link_budget import Links, links
from uav_env.missions.export import export_flight
from uav_env.missions.measuring import Measurement, measure_log
from uav_env.mobility.models import Mobility, register_mobility
from uav_env.motion.vehicle_spec import VehicleSpec
from uav_env.objectives.registry import Objective
from uav_env.problem.buildings import Building
from uav_env.problem.family import Family
from uav_env.problem.fleet import Fleet
from uav_env.problem.flight_spec import FlightSpec
from uav_env.problem.scenario import Scenario, User
from uav_env.problem.setting import Radio
from uav_env.scoring import Flight, score
from uav_env.simulation.options import Shield

if TYPE_CHECKING:
    from uav_env.fleet_env import FleetEnv

__version__ = "0.2.0"
__all__ = [
    "Building",
    "Channel",
    "CheckReport",
    "Family",
    "FileReport",
    "Fleet",
    "Flight",
    "FlightSpec",
    "InputError",
    "Links",
    "Measurement",
    "Mobility",
    "Objective",
    "Radio",
    "Scenario",
    "User",
    "VehicleSpec",
    "Zone",
    "check",
    "export_flight",
    "links",
    "load_family",
    "load_scenario",
    "measure_log",
    "parallel_env",
    "register_channel",
    "register_mobility",
    "score",
]


def parallel_env(
    scenario: Sources = "random-fleet",
    render_mode: str | None = None,
    shield: Shield = True,
    max_users: int | None = None,
    max_zones: int | None = None,
    **options: Any,
) -> "FleetEnv":
    """Make the PettingZoo `ParallelEnv` of a fleet. It needs the `fleet` extra.

    Args:
        scenario: A preset's name, a file, a `Scenario` or a `Family` that has a fleet, or a list
            or a suite of those. The default is "random-fleet".
        render_mode: "human", "rgb_array" or None, the default.
        shield: Whether actions are corrected so that the UAVs avoid the zones and each other, and
            arrive on time. The default is True.
        max_users: The observation's rows for users. The default is the scenario's number.
        max_zones: The observation's rows for zones. The default suits the scenario.
        **options: `actions`, `user_order` and `penalties`, as in `UavOfdmaEnv`.

    Returns:
        A `uav_env.fleet_env.FleetEnv`.

    Example:
        >>> import uav_env
        >>> uav_env.parallel_env("random-fleet").possible_agents
        ['uav_0', 'uav_1', 'uav_2']
    """
    require_extra("fleet", "parallel_env", "pettingzoo")
    from uav_env.fleet_env import FleetEnv

    options |= {"shield": shield, "max_users": max_users, "max_zones": max_zones}
    return FleetEnv(scenario, render_mode, **options)


gymnasium.register(
    "UavOfdma-v0",
    entry_point="uav_env.env:UavOfdmaEnv",
    vector_entry_point="uav_env.vector_env:UavOfdmaVectorEnv",
)
