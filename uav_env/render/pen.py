"""Text and lines on a pygame surface."""

import importlib.util
import os
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from uav_env.basics.jit import Floats
from uav_env.render.style import INK

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")  # It would land in --json output.

import pygame

__all__ = ["dashes", "line", "pygame", "text", "text_image"]


@lru_cache
def _font(size: int, bold: bool) -> pygame.font.Font:
    """matplotlib's DejaVu, which covers far more scripts than pygame's own font."""
    spec = importlib.util.find_spec("matplotlib")
    name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
    path = Path(spec.origin).parent / "mpl-data/fonts/ttf" / name if spec and spec.origin else None
    return pygame.font.Font(path if path and path.exists() else None, size)


@lru_cache(maxsize=1024)
def text_image(words: str, size: int, colour: str, bold: bool, width: int) -> pygame.Surface:
    """`words`, cut short with an ellipsis if they are wider than `width`."""
    if not pygame.font.get_init():  # Fonts die when any code calls pygame.quit().
        pygame.font.init()
    try:
        _font(size, bold).size("x")
    except pygame.error:
        _font.cache_clear()
    font = _font(size, bold)
    while len(words) > 1 and font.size(words)[0] > width:
        words = words[:-2] + "…"
    return font.render(words, True, colour)


def text(
    surface: pygame.Surface,
    words: str,
    size: int = 13,
    colour: str = INK,
    bold: bool = False,
    width: int = 10_000,
    **anchor: Sequence[float],
) -> pygame.Rect:
    """Write at an anchor such as `topleft=(x, y)`."""
    image = text_image(words, size, colour, bold, width)
    rect = image.get_rect(**{key: (round(x), round(y)) for key, (x, y) in anchor.items()})
    surface.blit(image, rect)
    return rect


def line(surface: pygame.Surface, colour: str, points: Floats, width: float) -> None:
    """A smooth polyline of even width, which pygame's own thick lines are not."""
    if len(points) > 400:
        points = np.vstack([points[:: len(points) // 200], points[-1]])
    along = np.diff(points, axis=0)
    lengths = np.linalg.norm(along, axis=1)
    drawn = lengths > 0.3
    side = along[drawn, ::-1] * [1, -1] / lengths[drawn, None] * max(0.0, width - 1) / 2
    a, b = points[:-1][drawn], points[1:][drawn]
    for quad in np.stack([a + side, b + side, b - side, a - side], axis=1).tolist():
        pygame.draw.polygon(surface, colour, np.round(quad).tolist())
        pygame.draw.aalines(surface, colour, True, quad)


def dashes(surface: pygame.Surface, colour: str, ends: Floats, width: float) -> None:
    count = int(np.clip(np.linalg.norm(ends[1] - ends[0]) / 14, 1, 80))
    for dash in np.linspace(ends[0], ends[1], 2 * count).reshape(count, 2, 2):
        line(surface, colour, dash, width)
