"""The shipped agents away from the families that they trained on."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

import agents
import planners
import uav_env
from agents.loading import shipped_agents
from benchmarks.parts import Rows, measured, run_parts
from tests.support.layouts import polygon_layout, with_polygons

SEED = 3000
LAYOUTS = 30
CLOSE = 0.997  # The families in which `auto` has this share of the best agent are only counted.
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


def layouts_of(draw: Draw, count: int) -> list[uav_env.Scenario]:
    """A change can make a draw invalid, as when a tower stands on the start. It is left out."""
    scenarios = []
    for n in range(count):
        with suppress(uav_env.InputError):
            scenarios.append(draw(n))
    return scenarios


def auto(is_quick: bool) -> Rows:
    """`auto`'s mean score over the best shipped agent's and `straight`'s, where features mix."""
    shipped = [agents.load_agent(name) for name in shipped_agents()]
    shares = {}
    leads = []
    for label, draw in list(FAMILIES.items())[: 1 if is_quick else None]:
        scenarios = layouts_of(draw, 1 if is_quick else LAYOUTS)
        best = 0.0
        for agent in shipped:
            with suppress(uav_env.InputError):  # The agent needs a block that isn't observed here.
                best = max(best, mean_score(agent, scenarios))
        chosen = mean_score(agents.load_agent("auto"), scenarios)
        straight = np.mean([planners.plan(each, "straight").flight.score for each in scenarios])
        shares[label] = chosen / best
        leads.append(chosen / straight)
    close = sum(share >= CLOSE for share in shares.values())
    yield measured(f"Families with {CLOSE} or more of the best agent", f"{close} of {len(shares)}")
    for label in sorted(shares, key=shares.get, reverse=True)[close:]:
        yield measured(f"Its share on: {label}", f"{shares[label]:.3f}")
    yield measured("Its least score over `straight`'s", f"{min(leads):.1f}×")


if __name__ == "__main__":
    run_parts(auto)
