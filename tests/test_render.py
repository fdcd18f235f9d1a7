import gymnasium as gym
import numpy as np
import pygame
import pytest

from uav_env.render import style


@pytest.fixture(autouse=True)
def no_screen(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")


def pixels_of(frame, colour):
    return (frame == pygame.Color(colour)[:3]).all(axis=2).sum()


def test_frames_show_zones_users_and_a_growing_trail():
    env = gym.make("UavOfdma-v0", scenario="paper-multi", render_mode="rgb_array")
    env.reset()
    first = env.render()
    for _ in range(12):
        env.step(np.array([1, 0.2]))
    pygame.quit()  # Another library may do this at any time.
    later = env.render()
    assert (later.shape, later.dtype) == ((640, 960, 3), np.uint8)
    assert pixels_of(first, style.ZONE_FILL) > 10_000
    for colour in (style.method_colour(0), *style.USER_COLOURS[:5]):
        assert pixels_of(later, colour) > pixels_of(first, colour) + 200


def test_the_env_runs_on_after_its_window_is_closed():
    env = gym.make("UavOfdma-v0", render_mode="human")
    env.reset()
    pygame.event.post(pygame.event.Event(pygame.QUIT))
    assert [env.step(np.zeros(2))[2] for _ in range(50)][-1]
    assert not pygame.display.get_init()
    env.close()


def test_closing_the_viewer_ends_the_run_cleanly(evaluate, monkeypatch):
    events = iter([[], [], [pygame.event.Event(pygame.QUIT)]])
    monkeypatch.setattr(pygame.event, "get", lambda: next(events))
    assert evaluate("--planner", "straight", "detour", "--render")[0] == 0
    assert next(events, None) is None
