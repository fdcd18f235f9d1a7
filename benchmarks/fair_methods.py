"""A further method for the scoreboard of `random-fair`."""

from functools import cache

import agents
from uav_env import Scenario
from uav_env.basics.jit import Floats

_load_agent = cache(agents.load_agent)


def path_of_v2(scenario: Scenario) -> Floats | None:
    """The path of `pretrained-fair-v2` without its allocation, which is how `mpc` hands one in."""
    flight = agents.fly(scenario, _load_agent("pretrained-fair-v2")).flight
    return flight.trajectory if flight else None
