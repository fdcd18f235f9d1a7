"""Opening a window, or saying why there can't be one."""

import os
import sys
from typing import Protocol

from uav_env.basics.errors import InputError
from uav_env.render.pen import pygame

NO_DISPLAY = "Use --plot FILE.png or --video FILE.gif to draw the flights instead."
SIZE = (1000, 720)
_LEAST = (700, 480)


class Activity(Protocol):
    def handle(self, event: pygame.event.Event, window: pygame.Surface) -> None: ...
    def advance(self, seconds: float) -> bool: ...
    def draw(self, window: pygame.Surface) -> None: ...


def is_headless() -> bool:
    return pygame.display.get_driver() in ("dummy", "offscreen")


def require_display(instead: str) -> None:
    """SDL falls back to drawing nowhere. That is accepted only if SDL_VIDEODRIVER asks for it."""
    error = InputError(f"There is no display to open a window on. {instead}")
    asked = any(os.environ.get(name) for name in ("SDL_VIDEODRIVER", "DISPLAY", "WAYLAND_DISPLAY"))
    if sys.platform == "linux" and not asked:
        raise error
    try:
        pygame.display.init()
    except pygame.error:
        raise error from None
    if is_headless() and not os.environ.get("SDL_VIDEODRIVER"):
        raise error


def open_window(size: tuple[int, int], instead: str, flags: int = 0) -> pygame.Surface:
    require_display(instead)
    pygame.display.set_caption("uav-ofdma")
    return pygame.display.set_mode(size, flags)


def asks_to_close(event: pygame.event.Event) -> bool:
    quit_key = event.type == pygame.KEYDOWN and event.key in (pygame.K_ESCAPE, pygame.K_q)
    return event.type == pygame.QUIT or quit_key


def run_window(activity: Activity) -> None:
    """Run until the window is closed or `advance` returns False."""
    open_window(SIZE, NO_DISPLAY, pygame.RESIZABLE)
    pygame.key.set_repeat(300, 60)
    clock = pygame.time.Clock()
    canvas = pygame.Surface(SIZE, depth=32)
    try:
        while activity.advance(min(clock.tick(60) / 1000, 0.1)):
            for event in pygame.event.get():
                if asks_to_close(event):
                    return
                activity.handle(event, canvas)
            window = pygame.display.get_surface()
            assert window is not None
            # A window too small for the layout shows a part of it.
            size = max(window.get_width(), _LEAST[0]), max(window.get_height(), _LEAST[1])
            if canvas.get_size() != size:
                canvas = pygame.Surface(size, depth=32)
            activity.draw(canvas)
            window.blit(canvas, (0, 0))
            pygame.display.flip()
    finally:
        pygame.display.quit()
