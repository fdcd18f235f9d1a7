import numpy as np
import pytest

import agents
import planners
import uav_env
from agents.loading import SHIPPED
from tests.support.cases import EXPECTED, case


def test_pretrained_flies_layouts_that_it_never_saw():
    agent, names = agents.load_agent("pretrained"), [f"random-0{i}" for i in range(6)]
    shares = [agents.fly(case(n), agent).flight.score / EXPECTED[n]["best_known"] for n in names]
    assert np.mean(shares) > 0.96
    crowd = uav_env.Family(radio={"subcarriers": 32}, random={"users": 10, "zones": 0})
    assert agents.fly(crowd, agent).status == "feasible"
    assert agents.fly(case("no-time-for-the-detour"), agent).status == "not_found"
    assert sum(path.stat().st_size for path in (SHIPPED / "pretrained").iterdir()) < 2e6


def test_the_help_names_every_shipped_agent(evaluate):
    names = {folder.name for folder in SHIPPED.iterdir()}
    assert len(names) >= 6 and names <= set(evaluate("--help")[1].split())


@pytest.mark.slow
def test_the_city_agent_beats_dc_and_says_what_it_needs():
    agent = agents.load_agent("pretrained-city")
    layouts = [uav_env.load_scenario("random-city", 2000, n) for n in range(8)]
    ours = sum(agents.fly(each, agent).flight.score for each in layouts)
    assert ours > sum(planners.plan(each, "dc").flight.score for each in layouts)
    assert agents.fly(layouts[0], agents.load_agent("pretrained")).flight.score > 0
    with pytest.raises(uav_env.InputError, match="needs a city"):
        agents.fly("random", agent)
