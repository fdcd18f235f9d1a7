"""An env can be copied, pickled and made again from its spec, and shares the window."""

import copy
import pickle
import shutil

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

import uav_env
from tests.support.cases import case
from uav_env.inputs.loading import load
from uav_env.render.pen import pygame

MAKERS = {
    "single": lambda mode: gym.make("UavOfdma-v0", scenario="random", render_mode=mode),
    "fleet": lambda mode: uav_env.parallel_env(render_mode=mode),
    "vector": lambda mode: gym.make_vec("UavOfdma-v0", 1, scenario="random", render_mode=mode),
}
SOURCES = {
    "scenario": lambda: uav_env.load_scenario("random-dynamic", 3),
    "family": lambda: load("random"),
    "wide": lambda: load("random-wide"),
    "dict": lambda: load("paper-multi").model_dump() | {"seed": np.int64(3)},
}


@pytest.fixture(autouse=True)
def no_screen(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")


def north(env):
    if hasattr(env, "agents"):
        return env.step(dict.fromkeys(env.agents, (0.0, 1.0)))
    return env.step(np.broadcast_to(np.float32([0, 1]), env.action_space.shape))


def assert_play_alike(env, again):
    for seed in (5, None):
        np.testing.assert_equal(again.reset(seed=seed), env.reset(seed=seed))
        np.testing.assert_equal(north(again), north(env))


def begun(kind, mode):
    env = MAKERS[kind](mode)
    env.reset(seed=1)
    env.render()
    return env


@pytest.mark.parametrize("kind", MAKERS)
def test_an_env_that_has_drawn_can_be_copied(kind):
    env = begun(kind, "rgb_array")
    copies = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    wanted = north(env), env.render()
    for each in copies:
        np.testing.assert_equal((north(each), each.render()), wanted)


def test_the_window_stays_until_its_last_env_is_closed():
    first = begun("single", "human")
    second = copy.deepcopy(first)
    north(second)
    first.close()
    assert pygame.display.get_surface() is not None
    north(second)
    arrays = begun("single", "rgb_array")
    north(arrays)
    north(arrays)
    shown = pygame.surfarray.array3d(pygame.display.get_surface()).swapaxes(0, 1)
    assert np.array_equal(shown, arrays.render())
    second.close()
    assert not pygame.display.get_init()


def test_all_envs_run_on_after_the_user_closes_the_window():
    envs = begun("single", "human"), begun("fleet", "human")
    pygame.event.post(pygame.event.Event(pygame.QUIT))
    for env in envs * 2:
        north(env)
    assert not pygame.display.get_init()


@pytest.mark.parametrize("close", [pygame.quit, pygame.display.quit])
def test_an_env_opens_the_window_again_if_other_code_closed_it(close):
    env = begun("single", "human")
    close()
    north(env)
    assert pygame.display.get_surface() is not None
    env.close()


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_spec_has_a_json_form(make, source):
    env = make("UavOfdma-v0", scenario=source(), max_zones=np.int64(4))
    assert_play_alike(env, make(EnvSpec.from_json(env.spec.to_json())))


def test_a_spec_of_fleets_has_a_json_form():
    options = {"scenario": load("random-fleet"), "autoreset_mode": AutoresetMode.SAME_STEP}
    envs = gym.make_vec("UavOfdma-v0", np.int64(2), **options)
    again = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert again.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
    assert_play_alike(envs, again)


@pytest.mark.filterwarnings("ignore:.*is set to None")
@pytest.mark.parametrize("as_text", [False, True])
def test_minari_recovers_an_env_whose_file_is_gone(as_text, tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    path = tmp_path / "mine.toml"
    shutil.copy(case("no-time-for-the-detour"), path)
    env = gym.make("UavOfdma-v0", scenario=str(path) if as_text else path, shield=False)
    minari.create_dataset_from_buffers("mine-v0", [], env)
    path.unlink()
    assert_play_alike(env, minari.load_dataset("mine-v0").recover_environment())
