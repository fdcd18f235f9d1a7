"""`auto`'s mean score over the best shipped agent's and `straight`'s, where features mix."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

import agents
import planners
import uav_env
from agents.loading import shipped_agents
from tests.support.layouts import polygon_layout, with_polygons

SEED, LAYOUTS = 3000, 30
Draw = Callable[[int], uav_env.Scenario]


def family(name: str, **changes: object) -> Draw:
    return lambda n: uav_env.load_scenario(name, SEED, n).replace(**changes)


def fleet(*xs: float, end_y: float = 1000) -> dict[str, object]:
    return {"uavs": [{"start": (x, 0), "end": (x, end_y)} for x in xs]}


MAX_MIN = {"objective": {"kind": "max-min"}, "min_rate": 0}
WALKING = {"model": "gauss-markov", "speed_mps": 1.5, "spread_mps": 0.5}
URBAN = {"channel": {"model": "urban", "shadowing_db": 3}, "power_dbm": 35}
FAMILIES: dict[str, Draw] = {
    **{
        name: family(name)
        for name in ("random", "random-wide", "random-dynamic", "random-fair", "random-collect")
    },
    "random-city": family("random-city"),
    "random-fleet": family("random-fleet"),
    "random-energy": family("random-energy"),
    "battery, max-min": family("random-energy", **MAX_MIN),
    "battery, city": family("random-city", battery_wh=4.5),
    "battery, changing": family("random-energy", **URBAN, mobility=WALKING),
    "battery, polygons": lambda n: with_polygons(family("random-energy")(n), SEED + n),
    "water-filling": family("random", power="water-filling"),
    "moving users": family("random", mobility={"model": "gauss-markov"}),
    "shadowing": family("random", channel={"shadowing_db": 3}),
    "proportional fairness": family("random-fair", objective={"kind": "proportional-fair"}),
    "max-min, changing": family("random-dynamic", **MAX_MIN),
    "max-min, city": family("random-city", **MAX_MIN),
    "max-min, weak links": family("random-fair", power_dbm=-10),
    "max-min, polygons": lambda n: polygon_layout(SEED + n).replace(**MAX_MIN),
    "max-min, hidden city": family("random-city-hidden", **MAX_MIN),
    "city, walking users": family("random-city", mobility=WALKING),
    "city, towers": family("random-city", altitude_m=35),
    "city, fleet": family("random-city", fleet=fleet(0, 300, end_y=600)),
    "pooled fleet": family("random-fleet", spectrum="pooled"),
    "fleet of one": family("random", fleet=fleet(0)),
    "wide, urban": family("random-wide", **URBAN),
    "polygons, urban": lambda n: polygon_layout(SEED + n).replace(**URBAN),
}


def mean_score(agent: agents.Agent, scenarios: list[uav_env.Scenario]) -> float:
    flights = (agents.fly(each, agent).flight for each in scenarios)
    return float(np.mean([flight.score if flight else 0.0 for flight in flights]))


def layouts_of(draw: Draw) -> list[uav_env.Scenario]:
    """A change can make a draw invalid, as when a tower stands on the start. It is left out."""
    scenarios = []
    for n in range(LAYOUTS):
        with suppress(uav_env.InputError):
            scenarios.append(draw(n))
    return scenarios


if __name__ == "__main__":
    shipped = {name: agents.load_agent(name) for name in shipped_agents()}
    for label, draw in FAMILIES.items():
        scenarios, scores = layouts_of(draw), {}
        for name, agent in shipped.items():
            with suppress(uav_env.InputError):  # The agent needs a block that isn't observed here.
                scores[name] = mean_score(agent, scenarios)
        best = max(scores, key=lambda name: scores[name])
        auto = mean_score(agents.load_agent("auto"), scenarios)
        straight = np.mean([planners.plan(each, "straight").flight.score for each in scenarios])
        print(
            f"{label}: {auto / scores[best]:.3f} of {best} and straight has "
            f"{straight / auto:.2f} of that, on {len(scenarios)} layouts",
            flush=True,
        )
