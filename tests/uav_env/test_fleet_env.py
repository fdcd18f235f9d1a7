import pickle

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test, state_test
from pettingzoo.utils import parallel_to_aec

import agents
import uav_env
from tests.support import fleet_stress
from tests.support.cases import case
from tests.support.cramped_layouts import cramped_layout
from tests.support.episodes import play_fleet
from uav_bench.cli import train
from uav_env import InputError
from uav_env.episode.neighbours import NEIGHBOUR_ROW, fleet_size
from uav_env.inputs.loading import load

FAMILY = load("random-fleet")
MOVING = {"mobility": {"model": "gauss-markov"}, "channel": {"model": "urban"}, "power_dbm": 30}


@pytest.mark.filterwarnings("ignore")
def test_pettingzoo_checks_pass():
    parallel_api_test(uav_env.parallel_env(), num_cycles=120)
    parallel_seed_test(uav_env.parallel_env)
    state_test(parallel_to_aec(uav_env.parallel_env()), uav_env.parallel_env(), num_cycles=60)


@pytest.mark.parametrize(
    "changes",
    [{}, {"spectrum": "pooled"}, {"kind": "max-min"}, MOVING, MOVING | {"kind": "max-min"}],
)
def test_the_return_is_the_scorers_score(changes):
    env = uav_env.parallel_env(FAMILY.replace(**changes))
    for seed in range(3):
        total, infos = play_fleet(env, seed)
        flight = env.flight()
        assert flight.feasible
        assert total * env.reward_scale == pytest.approx(flight.score, rel=1e-9)
        assert infos["uav_1"]["bits_per_joule"] == pytest.approx(flight.bits_per_joule)
        assert infos["uav_2"]["position"].tolist() == [-200, 1000]


def test_a_fleet_of_one_plays_as_the_lone_uav():
    lone = uav_env.load_scenario("paper-multi")
    env = uav_env.parallel_env(lone.replace(fleet={"uavs": [{"start": (0, 0), "end": (0, 1000)}]}))
    single, rng = gym.make("UavOfdma-v0", scenario=lone), np.random.default_rng(0)
    env.reset(seed=0), single.reset(seed=0)
    for action in rng.normal(0.4, 1, (50, 2)):
        seen, reward, *_ = single.step(action)
        observations, rewards, *_ = env.step({"uav_0": action})
        assert observations["uav_0"][: -fleet_size(5, 1)] == pytest.approx(seen, abs=1e-6)
        assert rewards["uav_0"] == pytest.approx(reward)


def test_neighbours_are_seen_nearest_first():
    env = uav_env.parallel_env()
    observations, _ = env.reset(seed=0)
    rows = 500 * observations["uav_2"][-2 * len(NEIGHBOUR_ROW) :].reshape(2, -1)
    assert rows[:, : NEIGHBOUR_ROW.users].round(3).tolist() == [
        [100, 0, 100, 1000],
        [200, 0, 200, 1000],
    ]
    assert env.state().tolist() == np.concatenate(list(observations.values())).tolist()


@pytest.mark.parametrize("seed", range(21))
def test_the_shield_lets_no_fault_through(seed):
    assert +fleet_stress.faults(seed, 8) == {"episodes": 8}


def test_the_shield_leaves_safe_moves_alone_and_without_it_faults_cost():
    scenario = uav_env.load_scenario("random-fleet").replace(zones=[])
    env = uav_env.parallel_env(scenario)
    env.reset(seed=0)
    assert not any(i["shielded"] for i in env.step(dict.fromkeys(env.agents, (1, 0)))[4].values())
    env = uav_env.parallel_env(scenario, shield=False)
    env.reset(seed=0)
    _, rewards, _, _, infos = env.step({"uav_0": (-1, 0), "uav_1": (0.2, 0), "uav_2": (0, 0)})
    assert (rewards["uav_2"], infos["uav_2"]["cost"]) == (-1, 1)


def test_no_safe_plans_and_wrong_envs_are_named():
    uavs = [{"start": (0, 0), "end": (0, 1000)}, {"start": (0, 1000), "end": (0, 0)}]
    scenario = uav_env.load_scenario("paper-single").replace(fleet={"uavs": uavs}, duration_s=20)
    with pytest.raises(InputError, match="no set of plans"):
        uav_env.parallel_env(scenario)
    uav_env.parallel_env(scenario.replace(duration_s=22)).reset()
    with pytest.raises(InputError, match="parallel_env"):
        gym.make("UavOfdma-v0", scenario="random-fleet")
    with pytest.raises(InputError, match=r"gym\.make"):
        uav_env.parallel_env("random")
    with pytest.raises(InputError, match="two finite numbers for uav_1"):
        (env := uav_env.parallel_env()).reset(), env.step({"uav_0": (0, 0)})


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_env_plays_the_parallel_envs_episodes(mode):
    envs = gym.make_vec("UavOfdma-v0", 200, scenario="random-fleet", autoreset_mode=mode)
    env, rng = uav_env.parallel_env(), np.random.default_rng(0)
    envs.reset(seed=5), env.reset(seed=5 + 177)
    for slot in range(60):
        actions = rng.normal(0.3, 1, (200, 3, 2))
        observations, rewards, *_ = envs.step(actions)
        if env.agents:
            assert (
                env.step(dict(zip(env.agents, actions[177], strict=True)))[1]["uav_0"]
                == rewards[177]
            )
        if not env.agents and (mode == "SameStep" or slot == 50):
            env.reset()
        assert observations[177].ravel().tolist() == env.state().tolist()
        envs = pickle.loads(pickle.dumps(envs)) if slot == 20 else envs


@pytest.mark.parametrize("kind", ["sum-rate", "max-min"])
def test_training_makes_an_agent_for_any_number_of_uavs(kind, tmp_path, monkeypatch):
    monkeypatch.setattr("uav_bench.reports.training.report", lambda run: None)
    uavs = "".join(f"[[fleet.uavs]]\nstart = [{x}, 0]\nend = [{x}, 500]\n" for x in (0, -99))
    (file := tmp_path / "f.toml").write_text(f"[objective]\nkind = '{kind}'\n[random]\n{uavs}")
    options = ["--steps", "400", "--set", "num_envs=8", "batch_size=100"]
    assert train.main(["--scenario", str(file), "--out", str(tmp_path / "run"), *options]) == 0
    agent = agents.load_agent(tmp_path / "run")
    assert agents.fly(FAMILY.replace(kind=kind), agent).status == "feasible"
    with pytest.raises(InputError, match="only a fleet shows"):
        agents.fly(load("random").replace(kind=kind), agent)


@pytest.mark.parametrize("layout", ["fleet-gate", 6, 7, 25, 27, 53])
def test_the_shield_flies_layouts_that_need_a_wait_or_a_passing_place(layout):
    scenario = case(f"faults/{layout}") if isinstance(layout, str) else cramped_layout(layout)
    play_fleet(env := uav_env.parallel_env(scenario=scenario), 0)
    assert env.flight().feasible


def test_a_gate_with_no_time_to_wait_is_refused():
    scenario = uav_env.load_scenario(case("faults/fleet-gate")).replace(duration_s=22, slot_s=2)
    with pytest.raises(InputError, match="finds no set of plans"):
        uav_env.parallel_env(scenario=scenario)


def test_supersuit_skips_frames_as_the_seed_says():
    import supersuit

    def steps_taken(seed):
        env, steps = supersuit.frame_skip_v0(uav_env.parallel_env(scenario=FAMILY), (1, 6)), []
        env.reset(seed=seed)
        while env.agents:
            env.step(dict.fromkeys(env.agents, (0.0, 0.4)))
            steps.append(int(env.unwrapped.world.slots_flown[0]))
        return steps

    assert steps_taken(1) == steps_taken(1) != steps_taken(2)
