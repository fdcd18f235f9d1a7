"""The window, and flights that play in it above a footer with the timeline and the keys."""

import math
import os
import sys
from collections.abc import Sequence
from contextlib import suppress

from uav_env.basics.errors import InputError
from uav_env.render import style
from uav_env.render.pen import pygame, text
from uav_env.render.scene import Scene
from uav_env.render.track import Show

SIZE = (1000, 720)
_LEAST = (700, 480)
_FLIGHT_SECONDS = 8.0
_KEYS = (
    "Space: pause    ← →: step    ↑ ↓: speed    Home, End: jump    drag the timeline: scrub",
    "Tab: next method    N, P: next, previous scenario    H: heat map    B: belief    Esc: quit",
)
_FOOTER_PX = 66
_WITHOUT_DISPLAY = "Use --plot FILE.png or --video FILE.gif to draw the flights instead."


def is_headless() -> bool:
    return pygame.display.get_driver() in ("dummy", "offscreen")


def require_display(instead: str = _WITHOUT_DISPLAY) -> None:
    """SDL falls back to drawing nowhere. That is accepted only if SDL_VIDEODRIVER asks for it."""
    asked = any(os.environ.get(name) for name in ("SDL_VIDEODRIVER", "DISPLAY", "WAYLAND_DISPLAY"))
    if asked or sys.platform != "linux":
        with suppress(pygame.error):
            pygame.display.init()
            if os.environ.get("SDL_VIDEODRIVER") or not is_headless():
                return
    raise InputError(f"There is no display to open a window on. {instead}")


def open_window(size: tuple[int, int], instead: str, flags: int = 0) -> pygame.Surface:
    require_display(instead)
    pygame.display.set_caption("uav-ofdma")
    return pygame.display.set_mode(size, flags)


def asks_to_close(event: pygame.event.Event) -> bool:
    quit_key = event.type == pygame.KEYDOWN and event.key in (pygame.K_ESCAPE, pygame.K_q)
    return event.type == pygame.QUIT or quit_key


class Viewer:
    _keys = _KEYS

    def __init__(self, shows: Sequence[Show]) -> None:
        self._shows = shows
        self.speed = 1.0
        self.paused = False
        self._scrubbing = False
        self._heat = self._belief = True
        self._open(0)

    def _open(self, number: int) -> None:
        self.number = number % len(self._shows)
        scenario, self._tracks = self._shows[self.number]
        self._scene = Scene(scenario, self._tracks, self._heat, self._belief)
        self._slots = scenario.flight.slots
        self.time = 0.0
        self.focus = 0

    def _seek(self, time: float) -> None:
        self.time = min(max(time, 0.0), self._slots)

    def handle(self, event: pygame.event.Event, window: pygame.Surface) -> None:
        if event.type == pygame.KEYDOWN:
            self._press(event.key)
        bar = timeline(window)
        if event.type == pygame.MOUSEBUTTONDOWN and event.button == 1:
            self._scrubbing = bar.inflate(24, 24).collidepoint(event.pos)
        elif event.type == pygame.MOUSEBUTTONUP:
            self._scrubbing = False
        if self._scrubbing and event.type in (pygame.MOUSEBUTTONDOWN, pygame.MOUSEMOTION):
            self.paused = True
            self._seek(round((event.pos[0] - bar.left) / bar.width * self._slots))

    def _press(self, key: int) -> None:
        jumps = {
            pygame.K_RIGHT: math.floor(self.time) + 1,
            pygame.K_LEFT: math.ceil(self.time) - 1,
            pygame.K_HOME: 0,
            pygame.K_END: self._slots,
        }
        if key in jumps:
            self.paused = True
            self._seek(jumps[key])
        elif key == pygame.K_SPACE and self.time == self._slots:
            self.time = 0.0
            self.paused = False
        elif key == pygame.K_SPACE:
            self.paused = not self.paused
        elif key in (pygame.K_UP, pygame.K_DOWN):
            self.speed = min(max(self.speed * (2 if key == pygame.K_UP else 0.5), 1 / 64), 16)
        elif key == pygame.K_TAB:
            self.focus = (self.focus + 1) % len(self._tracks)
        elif key in (pygame.K_n, pygame.K_p):
            self._open(self.number + (1 if key == pygame.K_n else -1))
        elif key == pygame.K_h:
            self._scene.heat = self._heat = not self._heat
        elif key == pygame.K_b:
            self._scene.belief = self._belief = not self._belief

    def advance(self, seconds: float) -> bool:
        """Whether to go on. With no screen, nobody could close the window, so it plays once."""
        if self.time == self._slots and is_headless():
            return False
        if not self.paused:
            self._seek(self.time + seconds * self.speed * self._slots / _FLIGHT_SECONDS)
        return True

    def _status(self) -> str:
        state = "paused" if self.paused else "playing"
        if self.time == self._slots:
            state = "finished"
        place = f",  {self.number + 1} of {len(self._shows)}" if len(self._shows) > 1 else ""
        return f"{state},  {self.speed:.3g}×{place}"

    def draw(self, window: pygame.Surface) -> None:
        width = window.get_width()
        top = window.get_height() - _FOOTER_PX
        self._scene.draw(window.subsurface((0, 0, width, top)), self._tracks, self.time, self.focus)
        pygame.draw.rect(window, style.PANEL, (0, top, width, _FOOTER_PX))
        pygame.draw.line(window, style.GRID, (0, top), (width, top))
        bar = timeline(window)
        played = self.time / self._slots * bar.width
        pygame.draw.rect(window, style.GRID, bar)
        pygame.draw.rect(window, style.INK, (*bar.topleft, played, bar.height))
        pygame.draw.circle(window, style.INK, (bar.left + played, bar.centery), 7)
        beside = bar.right + 14, bar.centery
        text(window, self._status(), 12, bold=True, width=272, midleft=beside)
        for row, words in enumerate(self._keys):
            corner = 16, bar.bottom + 9 + 17 * row
            text(window, words, 12, style.FAINT, width=width - 32, topleft=corner)

    def run(self) -> None:
        """Run until the window is closed or `advance` returns False."""
        open_window(SIZE, _WITHOUT_DISPLAY, pygame.RESIZABLE)
        pygame.key.set_repeat(300, 60)
        clock = pygame.time.Clock()
        canvas = pygame.Surface(SIZE, depth=32)
        try:
            while self.advance(min(clock.tick(60) / 1000, 0.1)):
                for event in pygame.event.get():
                    if asks_to_close(event):
                        return
                    self.handle(event, canvas)
                window = pygame.display.get_surface()
                assert window is not None
                # A window too small for the layout shows a part of it.
                size = max(window.get_width(), _LEAST[0]), max(window.get_height(), _LEAST[1])
                if canvas.get_size() != size:
                    canvas = pygame.Surface(size, depth=32)
                self.draw(canvas)
                window.blit(canvas, (0, 0))
                pygame.display.flip()
        finally:
            pygame.display.quit()


def timeline(window: pygame.Surface) -> pygame.Rect:
    width, height = window.get_size()
    return pygame.Rect(16, height - _FOOTER_PX + 12, width - 316, 6)
