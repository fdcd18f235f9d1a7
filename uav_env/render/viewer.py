"""Playing finished flights in a window."""

from collections.abc import Sequence

from uav_env.render.pen import pygame
from uav_env.render.scene import SIZE, Scene
from uav_env.render.track import Track
from uav_env.render.window import asks_to_close, is_headless, open_window
from uav_env.scenario import Scenario

NO_DISPLAY = "Use --plot FILE.png to draw the flights instead."
_FLIGHT_SECONDS = 6.0


def watch(shows: Sequence[tuple[Scenario, Sequence[Track]]]) -> None:
    """Fly each scenario's tracks together. The last frame stays until the window is closed."""
    window = open_window(SIZE, NO_DISPLAY)
    clock = pygame.time.Clock()
    try:
        for number, (scenario, tracks) in enumerate(shows, 1):
            scene = Scene(scenario, [track.path for track in tracks])
            slots, time = scenario.flight.slots, 0.0
            while time < 1.2 * slots or (number == len(shows) and not is_headless()):
                if any(map(asks_to_close, pygame.event.get())):
                    return
                scene.draw(window, tracks, time)
                pygame.display.flip()
                time += clock.tick(60) / 1000 * slots / _FLIGHT_SECONDS
    finally:
        pygame.display.quit()
