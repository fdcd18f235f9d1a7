"""Small scenarios and paths that the tests of several subjects start from."""

import numpy as np

import uav_env
from uav_env import Scenario
from uav_env.objectives.registry import UTILITIES
from uav_env.problem.timeline import timeline

SINGLE = uav_env.load_scenario("paper-single")
CUP = [(300, 300), (700, 300), (700, 700), (300, 700), (300, 680), (680, 680), (680, 320)]
LINE = np.linspace([0, 0], [0, 1000], 51)
BOWED_PATH = LINE + np.sin(np.arange(51) * np.pi / 50)[:, None] * [77.7, 0]
USER = [{"position": (0, 0), "min_rate": 0}]
ROUGH = {
    "mobility": {"model": "gauss-markov", "speed_mps": 20},
    "channel": {"model": "suburban", "shadowing_db": 4, "rician_k_db": 6},
}
FAIR = tuple(kind for kind, traits in UTILITIES.items() if not traits.is_separable)
MULTI = uav_env.load_scenario("paper-multi")


def many(**tables):
    """The timeline of 100 users over 2,000 slots, which is enough for statistics."""
    return timeline(
        Scenario(users=USER * 100, flight={"duration_s": 1000, "slot_s": 0.5}, **tables)
    )


def hovering(places, users, slots=1, spectrum="reuse", separation_m=0, **values):
    uavs = [{"start": place, "end": place} for place in places]
    scenario = Scenario(
        flight={"duration_s": slots},
        users=[{"position": place, "min_rate": 1} for place in users],
        fleet={"uavs": uavs, "spectrum": spectrum, "separation_m": separation_m},
    )
    return scenario.replace(**values), np.repeat(np.array(places, float)[:, None], slots + 1, 1)
