"""Playing flights in a window, above a footer with the timeline, a status and the keys."""

import math
from collections.abc import Sequence
from typing import Protocol

from uav_env.render import style
from uav_env.render.pen import pygame, text
from uav_env.render.scene import Scene
from uav_env.render.track import Show
from uav_env.render.window import NO_DISPLAY, asks_to_close, is_headless, open_window

SIZE = (1000, 720)
_LEAST = (700, 480)
_FLIGHT_SECONDS = 8.0
_KEYS = (
    "Space: pause    ← →: step    ↑ ↓: speed    Home, End: jump    drag the timeline: scrub",
    "Tab: next method    N, P: next, previous scenario    H: heat map    B: belief    Esc: quit",
)
_FOOTER_PX = 66


class Viewer:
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

    def draw(self, window: pygame.Surface) -> None:
        self._scene.draw(above_footer(window), self._tracks, self.time, self.focus)
        state = "paused" if self.paused else "playing"
        if self.time == self._slots:
            state = "finished"
        place = f",  {self.number + 1} of {len(self._shows)}" if len(self._shows) > 1 else ""
        status = f"{state},  {self.speed:.3g}×{place}"
        draw_footer(window, self.time / self._slots, status, _KEYS)


class Activity(Protocol):
    def handle(self, event: pygame.event.Event, window: pygame.Surface) -> None: ...
    def advance(self, seconds: float) -> bool: ...
    def draw(self, window: pygame.Surface) -> None: ...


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


def timeline(window: pygame.Surface) -> pygame.Rect:
    width, height = window.get_size()
    return pygame.Rect(16, height - _FOOTER_PX + 12, width - 316, 6)


def above_footer(window: pygame.Surface) -> pygame.Surface:
    return window.subsurface((0, 0, window.get_width(), window.get_height() - _FOOTER_PX))


def draw_footer(window: pygame.Surface, share: float, status: str, keys: Sequence[str]) -> None:
    width, height = window.get_size()
    pygame.draw.rect(window, style.PANEL, (0, height - _FOOTER_PX, width, _FOOTER_PX))
    pygame.draw.line(window, style.GRID, (0, height - _FOOTER_PX), (width, height - _FOOTER_PX))
    bar = timeline(window)
    pygame.draw.rect(window, style.GRID, bar)
    pygame.draw.rect(window, style.INK, (*bar.topleft, share * bar.width, bar.height))
    pygame.draw.circle(window, style.INK, (bar.left + share * bar.width, bar.centery), 7)
    text(window, status, 12, bold=True, width=272, midleft=(bar.right + 14, bar.centery))
    for row, words in enumerate(keys):
        corner = 16, bar.bottom + 9 + 17 * row
        text(window, words, 12, style.FAINT, width=width - 32, topleft=corner)
