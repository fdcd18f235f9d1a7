"""Which layouts a run trains on, chooses its weights on and reports, and how it flies them."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import agents
import uav_env
from agents.policies import saved
from uav_bench.cli import train
from uav_env.simulation.world import World

pytestmark = pytest.mark.slow

TINY = "--steps", 400, "--set", "num_envs=4", "batch_size=100", "width=8", "layers=[8]"
FAMILY = "--scenario", "random", *TINY, "evaluation_layouts=3"


@pytest.fixture
def trained(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runs = []
    monkeypatch.setattr("uav_bench.reports.training.report", runs.append)

    def run(*words):
        assert train.main(list(map(str, words))) == 0
        return runs[-1]

    return run


def first_users(envs, episodes=2):
    """The first user's position in each env's first episodes."""
    found = set()
    for _ in range(episodes):
        envs.reset()
        found |= {envs.envs.world.scenario(e).users[0].position for e in range(envs.envs.num_envs)}
    return found


@pytest.mark.parametrize("family", ["random", "random-fleet"])
def test_two_seeds_share_no_layout_with_each_other_or_with_the_tests(family):
    a, b, again = (first_users(agents.SB3VecEnv(family, 4, seed=seed)) for seed in (0, 1, 0))
    seeds = 0, 1, 2, 3, 4, 1000
    tests = {uav_env.load_scenario(family, s, i).users[0].position for s in seeds for i in (0, 1)}
    assert a == again
    assert len(a | b | tests) == 8 + 8 + 12


def test_the_seeds_that_the_adapter_returns_name_its_layouts():
    envs = agents.SB3VecEnv("random", 3)
    seeds = envs.seed(2**62)
    assert first_users(envs, 1) == {
        uav_env.load_scenario("random", seed).users[0].position for seed in seeds
    }


def test_no_part_of_a_run_meets_the_layouts_of_another(trained, monkeypatch):
    monkeypatch.setattr("agents.training.run.FLIGHTS_A_ROUND", 2)
    seed = World.seed
    seen = {}

    def noted(world, e, value):
        if value:  # Every world tries seed 0 once, as it is made.
            seen.setdefault(world, set()).add(value)
        seed(world, e, value)

    monkeypatch.setattr(World, "seed", noted)
    trained("--out", "a", "--teacher", "straight", *FAMILY, "teacher_flights=2")
    trained("--resume", "a", "--steps", 800)
    trained("--out", "b", "--seed", 1, *FAMILY)
    evaluations = [seeds for seeds in seen.values() if len(seeds) == 6]
    trainings = [seeds for seeds in seen.values() if len(seeds) != 6]
    assert evaluations == [evaluations[0]] * 3
    assert sorted(map(len, trainings)) == [2, 4, 4, 4]
    everything = set.union(evaluations[0], *trainings)
    assert len(everything) == 6 + 14
    assert min(everything) > 2**32


def test_the_unseen_layouts_are_not_those_that_choose(trained):
    run = trained("--out", "a", *FAMILY)
    agent = agents.load_agent("a/last.safetensors")
    unseen = run.reference_scenarios()
    choosing = [uav_env.load_scenario("random", 2**61 + i) for i in range(3)]
    assert not {each.users for each in unseen} & {each.users for each in choosing}
    for layouts, told in ((unseen, run.curve[-1].reference_score), (choosing, run.curve[-1].score)):
        scores = [agents.fly(layout, agent).flight.score for layout in layouts]
        assert told == pytest.approx(np.mean(scores), rel=1e-4)


def test_a_run_without_the_shield_is_scored_without_it(trained):
    run = trained("--out", "a", "--no-shield", *TINY)
    agent = agents.load_agent("a/last.safetensors")
    assert not agents.fly("paper-single", agent, shield=False).flight.feasible
    assert run.curve[-1][2:] == (0.0, 0.0, 0.0)


def test_a_resumed_run_does_not_believe_the_score_in_its_best_file(trained):
    run = trained("--out", "a", "--no-shield", *TINY)
    path = run.folder / saved.BEST
    weights = saved.read_tensors(path)[0]
    # This policy flies south, away from the end.
    weights["agent.layers.1.bias"][:] = 0.0, -9.0
    saved.write_tensors(path, weights, "1e9")
    trained("--resume", "a", "--steps", 600)
    assert saved.read_tensors(path)[0]["agent.layers.1.bias"][1] > -1


def test_a_run_that_is_resumed_in_its_imitation_keeps_its_labels(trained, monkeypatch):
    monkeypatch.setattr("agents.training.run.FLIGHTS_A_ROUND", 1)
    words = "--teacher", "straight", *TINY, "teacher_flights=3"
    trained("--out", "a", *words, "--steps", 50)
    first = saved.read_tensors(Path("a", saved.LAST), "labels.")[0]["observations"]
    trained("--resume", "a", "--steps", 100)
    both = saved.read_tensors(Path("a", saved.LAST), "labels.")[0]["observations"]
    assert len(both) > len(first) == 50
    assert np.array_equal(both[:50], first)
    trained("--resume", "a", "--steps", 150)
    assert not saved.read_tensors(Path("a", saved.LAST), "labels.")[0]


def test_each_layout_of_a_list_is_weighed_by_its_own_size(trained):
    for count in (16, 64):
        text = f"[radio]\nsubcarriers = {count}\n[[users]]\nposition = [800, 800]"
        Path(f"{count}.toml").write_text(text)
    run = trained("--out", "a", "--scenario", "16.toml", "64.toml", *TINY, "evaluation_layouts=8")
    envs = gym.make_vec("UavOfdma-v0", 8, scenario=run.sources)
    envs.reset(seed=2**61)
    layouts = [envs.world.scenario(e) for e in range(8)]
    agent = agents.load_agent("a/last.safetensors")
    scores = [agents.fly(layout, agent).flight.score for layout in layouts]
    weights = [1 / layout.radio.subcarriers for layout in layouts]
    assert len(set(weights)) == 2
    assert run.curve[-1].score == pytest.approx(np.average(scores, weights=weights), rel=1e-4)
