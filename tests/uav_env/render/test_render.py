import gymnasium as gym
import imageio_ffmpeg
import numpy as np
import pygame
import pytest
from PIL import Image

import planners
from tests.support.cases import planned
from uav_bench.cli.play import Game
from uav_env.render import style
from uav_env.render.scene import Scene, pixels
from uav_env.render.track import Show, Track
from uav_env.render.viewer import Viewer, timeline

CANVAS = pygame.Surface((1000, 720), depth=32)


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


@pytest.fixture
def show():
    flights = {name: planned("paper-multi", name).flight for name in ("global", "straight")}
    return Show(flights["global"].scenario, [Track.of_flight(*item) for item in flights.items()])


def press(activity, *keys):
    for key in keys:
        activity.handle(pygame.event.Event(pygame.KEYDOWN, key=key), CANVAS)


def test_the_viewers_controls(show):
    pygame.display.init()
    viewer = Viewer([show, show])
    press(viewer, pygame.K_UP)
    viewer.advance(1.0)
    assert viewer.time == 12.5
    press(viewer, pygame.K_RIGHT, pygame.K_RIGHT, pygame.K_LEFT, pygame.K_TAB)
    viewer.advance(1.0)
    assert (viewer.time, viewer.paused, viewer.focus) == (13, True, 1)
    middle = timeline(CANVAS).center
    viewer.handle(pygame.event.Event(pygame.MOUSEBUTTONDOWN, button=1, pos=middle), CANVAS)
    assert viewer.time == 25
    viewer.draw(CANVAS)
    white = pixels_of(pixels(CANVAS), style.PAPER)
    press(viewer, pygame.K_h)
    viewer.draw(CANVAS)
    assert pixels_of(pixels(CANVAS), style.PAPER) > white + 100_000
    press(viewer, pygame.K_n)
    assert (viewer.number, viewer.time) == (1, 0)


def test_users_and_the_heat_map_move_in_a_changing_world():
    flight = planners.plan("random-dynamic", "straight").flight
    scene, tracks = Scene(flight.scenario, heat=True), [Track.of_flight("a", flight)]
    for slot in (0, 40):
        scene.draw(CANVAS, tracks, slot)
        x, y = scene.map.to_pixels(flight.user_positions[slot, 4]).astype(int)
        assert pixels_of(pixels(CANVAS)[y - 9 : y + 9, x - 9 : x + 9], style.user_colour(4)) > 120
    assert np.linalg.norm(flight.user_positions[40, 4] - flight.user_positions[0, 4]) > 50


def test_a_person_flies_with_the_keys(show):
    pygame.display.init()
    game = Game(show, shield=True)
    press(game, pygame.K_d)
    while game.advance(1.0):
        game.draw(CANVAS)
    assert game.flight.trajectory[3] == pytest.approx([150, 0])
    assert game.flight.violations["arrival"] == 0


def test_videos_need_no_display(evaluate, monkeypatch):
    for name in ("DISPLAY", "SDL_VIDEODRIVER"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("uav_env.render.video._FLIGHT_SECONDS", 1)
    for name in ("a.GIF", "-a.mp4"):
        assert evaluate("--planner", "straight", f"--video={name}")[0] == 0
    with Image.open("a.GIF") as gif:
        assert (gif.size, gif.n_frames) == ((960, 640), 11)
    assert imageio_ffmpeg.count_frames_and_secs("./-a.mp4")[0] == 61
