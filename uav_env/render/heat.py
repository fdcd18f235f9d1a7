"""The heat map: one slot's throughput at each position."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from uav_env.basics.jit import Bools, Floats
from uav_env.render import style
from uav_env.render.pen import pygame, text

HeatRange = tuple[float, float]  # The throughputs at the ends of the colour scale.
_LOW = np.array(pygame.Color(style.PAPER)[:3])
_HIGH = np.array(pygame.Color(style.HEAT)[:3])


def draw_heat(
    surface: pygame.Surface,
    corners: Floats,
    samples: float,
    slots_at: Callable[[Floats], tuple[Floats, Bools]],
    scale: HeatRange | None,
) -> HeatRange:
    """Fill `surface`, hatch the outages, and return the scale.

    Args:
        surface: What is drawn on.
        corners: (2, 2), its top left and bottom right corner in metres.
        samples: The most positions to work out.
        slots_at: For positions (P, 2), it gives a slot's throughput and outage at each.
        scale: The ends of the colour scale. With None, it spans the slots that are served.
    """
    width, height = surface.get_size()
    pitch = max(2.0, np.sqrt(width * height / samples))
    shape = max(1, round(width / pitch)), max(1, round(height / pitch))
    shares = np.meshgrid(*((np.arange(n) + 0.5) / n for n in shape), indexing="ij")
    points = corners[0] + np.dstack(shares) * (corners[1] - corners[0])
    throughput, outage = slots_at(points.reshape(-1, 2))
    served = throughput if outage.all() else throughput[~outage]
    low, high = scale or (float(served.min()), float(served.max()))
    level = np.where(outage, 0.0, (throughput - low) / max(high - low, 1e-30))
    level = level.clip(0, 1).reshape(shape)
    pygame.transform.smoothscale(_surface(level), (width, height), surface)
    if outage.any():
        x, y = _hatching(width, height)
        inside = outage.reshape(shape)[x * shape[0] // width, y * shape[1] // height]
        pygame.surfarray.pixels3d(surface)[x[inside], y[inside]] = style.HATCH
    return low, high


@lru_cache(maxsize=2)
def _hatching(width: int, height: int) -> tuple[np.ndarray, ...]:
    return np.nonzero(np.arange(width)[:, None] % 9 == -np.arange(height) % 9)


def _surface(level: Floats) -> pygame.Surface:
    surface = pygame.Surface(level.shape, depth=32)
    pygame.surfarray.blit_array(
        surface, (_LOW + level[..., None] * (_HIGH - _LOW)).astype(np.uint8)
    )
    return surface


def draw_key(surface: pygame.Surface, rect: pygame.Rect, low: float, high: float) -> None:
    """The colour scale and the hatching, in a rect 50 high."""
    bar = pygame.Rect(rect.left, rect.top + 20, rect.width - 76, 12)
    text(surface, "Map: one slot's throughput, bps/Hz", 12, style.FAINT, topleft=rect.topleft)
    surface.blit(_surface(np.linspace(0, 1, bar.width)[:, None].repeat(bar.height, 1)), bar)
    text(surface, f"{low:.3g}", 11, topleft=bar.bottomleft)
    text(surface, f"{high:,.0f}" if high >= 100 else f"{high:.3g}", 11, topright=bar.bottomright)
    swatch = pygame.draw.rect(surface, style.PAPER, (rect.right - 46, bar.top, 46, bar.height))
    for x in range(swatch.left, swatch.right - 11, 9):
        pygame.draw.line(surface, style.HATCH, (x, swatch.bottom - 1), (x + 11, swatch.top))
    text(surface, "outage", 11, midtop=swatch.midbottom)
    for box in (bar, swatch):
        pygame.draw.rect(surface, style.FAINT, box, 1)
