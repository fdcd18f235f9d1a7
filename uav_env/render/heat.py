"""The heat map: one slot's throughput at each position."""

from functools import lru_cache

import numpy as np

from uav_env.basics.jit import Bools, Floats
from uav_env.channel.link import peak_throughput
from uav_env.problem.scenario import Scenario
from uav_env.render import style
from uav_env.render.pen import pygame, text
from uav_env.service.slot import allocate_along

_MAX_LINKS = 400_000  # Samples × users.
_LOW, _HIGH = np.array(pygame.Color(style.PAPER)[:3]), np.array(pygame.Color(style.HEAT)[:3])


def _colours(shares: Floats) -> np.ndarray:
    return (_LOW + shares[..., None] * (_HIGH - _LOW)).astype(np.uint8)


def draw_heat(
    surface: pygame.Surface,
    scenario: Scenario,
    users: Floats,
    top_left: Floats,
    bottom_right: Floats,
) -> tuple[float, float]:
    """Fill `surface`, and hatch outages. Return the throughputs at the ends of the scale."""
    links, fixed_scale = _MAX_LINKS, None
    if (
        scenario.needs_dynamics_block
    ):  # The map is redrawn in every slot, so it is coarser and keeps one scale.
        links, fixed_scale = _MAX_LINKS // 4, (0.0, peak_throughput(scenario.link))
    points = sample_points(surface, links / len(users), top_left, bottom_right)
    rates, counts, outage, *_ = allocate_along(points.reshape(-1, 2), users[None], scenario.link)
    throughput = np.einsum("pk,pk->p", rates, counts)
    served = throughput if outage.all() else throughput[~outage]
    low, high = fixed_scale or (float(served.min()), float(served.max()))
    draw_samples(surface, points.shape[:2], throughput, outage, low, high)
    return low, high


def sample_points(
    surface: pygame.Surface, most: float, top_left: Floats, bottom_right: Floats
) -> Floats:
    """(columns, rows, 2): at `most` this many positions in metres, spread evenly over `surface`."""
    width, height = surface.get_size()
    pitch = max(2.0, np.sqrt(width * height / most))
    shape = max(1, round(width / pitch)), max(1, round(height / pitch))
    shares = np.meshgrid(*((np.arange(n) + 0.5) / n for n in shape), indexing="ij")
    return top_left + np.dstack(shares) * (bottom_right - top_left)


def draw_samples(
    surface: pygame.Surface,
    shape: tuple[int, ...],
    throughput: Floats,
    outage: Bools,
    low: float,
    high: float,
) -> None:
    """Fill `surface` from the values at `sample_points` of this `shape`, from `low` to `high`."""
    width, height = surface.get_size()
    level = np.where(outage, 0.0, (throughput - low) / max(high - low, 1e-30))
    level = level.clip(0, 1).reshape(shape)
    pygame.transform.smoothscale(_surface(level), (width, height), surface)
    if outage.any():
        x, y = _hatching(width, height)
        inside = outage.reshape(shape)[x * shape[0] // width, y * shape[1] // height]
        pygame.surfarray.pixels3d(surface)[x[inside], y[inside]] = style.HATCH


@lru_cache(maxsize=2)
def _hatching(width: int, height: int) -> tuple[np.ndarray, ...]:
    return np.nonzero(np.arange(width)[:, None] % 9 == -np.arange(height) % 9)


def _surface(level: Floats) -> pygame.Surface:
    surface = pygame.Surface(level.shape, depth=32)
    pygame.surfarray.blit_array(surface, _colours(level))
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
