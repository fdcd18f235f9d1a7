"""Opening a window, or saying why there can't be one."""

import os
import sys

from uav_env.basics.errors import InputError
from uav_env.render.pen import pygame

NO_DISPLAY = "Use --plot FILE.png or --video FILE.gif to draw the flights instead."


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
