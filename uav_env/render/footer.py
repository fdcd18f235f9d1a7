"""The strip under the scene: the timeline, a status and the keys."""

from collections.abc import Sequence

from uav_env.render import style
from uav_env.render.pen import pygame, text

HEIGHT = 66


def timeline(window: pygame.Surface) -> pygame.Rect:
    width, height = window.get_size()
    return pygame.Rect(16, height - HEIGHT + 12, width - 316, 6)


def above(window: pygame.Surface) -> pygame.Surface:
    return window.subsurface((0, 0, window.get_width(), window.get_height() - HEIGHT))


def draw_footer(window: pygame.Surface, share: float, status: str, keys: Sequence[str]) -> None:
    width, height = window.get_size()
    pygame.draw.rect(window, style.PANEL, (0, height - HEIGHT, width, HEIGHT))
    pygame.draw.line(window, style.GRID, (0, height - HEIGHT), (width, height - HEIGHT))
    bar = timeline(window)
    pygame.draw.rect(window, style.GRID, bar)
    pygame.draw.rect(window, style.INK, (*bar.topleft, share * bar.width, bar.height))
    pygame.draw.circle(window, style.INK, (bar.left + share * bar.width, bar.centery), 7)
    text(window, status, 12, bold=True, width=272, midleft=(bar.right + 14, bar.centery))
    for row, words in enumerate(keys):
        corner = 16, bar.bottom + 9 + 17 * row
        text(window, words, 12, style.FAINT, width=width - 32, topleft=corner)
