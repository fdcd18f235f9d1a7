"""The online scheduler's score over the best allocation's, under max-min, on the same paths."""

from collections.abc import Callable

import numpy as np

import uav_env
from planners.dc.fleet_starts import cluster_tours
from planners.paths import straight_line
from uav_env.basics.jit import Floats

SEED, LAYOUTS = 4000, 30
FLEET = [((200, 0), (200, 1000)), ((800, 0), (800, 1000))]
LINKS: dict[str, dict] = {
    "weak links, -10 dBm": {"power_dbm": -10},
    "random-fair, 10 dBm": {},
    "strong links, 30 dBm": {"power_dbm": 30},
    "minimum rates of 1 bps/Hz": {"min_rate": 1},
    "two UAVs on one band, -10 dBm": {"power_dbm": -10, "fleet": FLEET},
    "two UAVs on one band, 10 dBm": {"fleet": FLEET},
    "Rician fading, 3 dB": {"rician_k_db": 3, "seed": 1},
    "shadowing, 4 dB": {"shadowing_db": 4, "seed": 1},
}


def layout(n: int, changes: dict, is_round_trip: bool) -> uav_env.Scenario:
    scenario = uav_env.load_scenario("random-fair", SEED, n).replace(zones=[])
    if "fleet" not in changes:
        return scenario.replace(end=(0, 0) if is_round_trip else (0, 1000), **changes)
    uavs = [{"start": start, "end": start if is_round_trip else end} for start, end in FLEET]
    return scenario.replace(**changes | {"fleet": {"uavs": uavs}, "flight": {}})


def tour(scenario: uav_env.Scenario) -> Floats:
    lines = straight_line(scenario)
    return cluster_tours(scenario, lines.reshape(-1, *lines.shape[-2:])).reshape(lines.shape)


PATHS: dict[str, tuple[Callable[[uav_env.Scenario], Floats], bool]] = {
    "hovering": (straight_line, True),
    "straight": (straight_line, False),
    "tour": (tour, False),
}

if __name__ == "__main__":
    for links, changes in LINKS.items():
        cells = []
        for name, (path_for, is_round_trip) in PATHS.items():
            scenarios = (layout(n, changes, is_round_trip) for n in range(LAYOUTS))
            flights = (uav_env.score(each, path_for(each)) for each in scenarios)
            ratios = [flight.flown_score / flight.score for flight in flights if flight.score]
            cells.append(f"{name} {np.mean(ratios):.3f} (least {min(ratios):.3f})")
        print(f"{links}: {', '.join(cells)}", flush=True)
