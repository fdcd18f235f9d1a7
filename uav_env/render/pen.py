"""Text and lines on a pygame surface."""

import importlib.util
import os
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from uav_env.basics.jit import Floats
from uav_env.render.style import INK

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")  # It would land in --json output.

import pygame

__all__ = ["dashes", "line", "pygame", "text"]


@lru_cache
def _font(size: int, bold: bool) -> pygame.font.Font:
    """matplotlib's DejaVu, which covers far more scripts than pygame's own font."""
    spec = importlib.util.find_spec("matplotlib")
    name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
    path = Path(spec.origin).parent / "mpl-data/fonts/ttf" / name if spec and spec.origin else None
    return pygame.font.Font(path if path and path.exists() else None, size)


@lru_cache(maxsize=1024)
def _text_image(words: str, size: int, colour: str, bold: bool, width: int) -> pygame.Surface:
    """`words`, cut short with an ellipsis if they are wider than `width`."""
    pygame.font.init()  # Fonts die when any code calls pygame.quit().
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
) -> None:
    """Write at an anchor such as `topleft=(x, y)`."""
    image = _text_image(words, size, colour, bold, width)
    rect = image.get_rect(**{key: (round(x), round(y)) for key, (x, y) in anchor.items()})
    surface.blit(image, rect)


def line(surface: pygame.Surface, colour: str, points: Floats, width: float) -> None:
    """A smooth polyline through at most about 400 of the `points`."""
    kept = np.vstack([points[: -1 : 1 + len(points) // 400], points[-1]])
    for a, b in pairwise(kept.tolist()):
        pygame.draw.aaline(surface, colour, a, b, round(width))


def dashes(surface: pygame.Surface, colour: str, ends: Floats, width: float) -> None:
    count = int(np.clip(np.linalg.norm(ends[1] - ends[0]) / 14, 1, 80))
    for dash in np.linspace(ends[0], ends[1], 2 * count).reshape(count, 2, 2):
        line(surface, colour, dash, width)
