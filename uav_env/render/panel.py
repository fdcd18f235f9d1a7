"""The side panel: running totals, the charge, who holds each subcarrier, and each user's rate."""

from collections.abc import Sequence

import numpy as np

from uav_env.basics.jit import Floats, Ints
from uav_env.channel.link import peak_throughput
from uav_env.motion.energy import TOLERANCE_J
from uav_env.motion.vehicle_spec import JOULES_PER_WH
from uav_env.problem.scenario import Scenario
from uav_env.render import style
from uav_env.render.heat import draw_key
from uav_env.render.pen import pygame, text
from uav_env.render.track import Track
from uav_env.service.algorithm1 import subcarrier_owners

WIDTH = 300
_ROW = 20
_CHARGE = 46  # The height of the gauge of energy, with its heading.


def draw_panel(
    surface: pygame.Surface,
    scenario: Scenario,
    tracks: Sequence[Track],
    time: float,
    focus: int,
    heat_range: tuple[float, float] | None,
) -> None:
    surface.fill(style.PANEL)
    area = surface.get_rect().inflate(-28, -20)
    if heat_range:
        area.height -= 56
        draw_key(surface, pygame.Rect(area.left, area.bottom + 8, area.width, 50), *heat_range)
    track, utility = tracks[focus], scenario.utility
    slot = track.slot_at(time)
    text(surface, scenario.name, 16, bold=True, width=area.width, topleft=area.topleft)
    clock = f"slot {slot} of {scenario.flight.slots},  {slot * scenario.flight.slot_s:g} s"
    text(surface, clock, colour=style.FAINT, topleft=(area.left, area.top + 24))
    if slot and track.outage[slot - 1]:
        text(surface, "OUTAGE", 13, style.ALERT, True, topright=(area.right, area.top + 24))

    measure = utility.score_name(scenario.forgives_outages).capitalize()
    y = _heading(surface, area, area.top + 44, f"{measure} so far, {utility.unit}")
    rows = max(1, (area.bottom - y - 150 - _CHARGE * scenario.counts_energy) // _ROW)
    first = max(0, focus - rows + 1)
    for index, each in list(enumerate(tracks))[first : first + rows]:
        pygame.draw.rect(surface, style.method_colour(index), (area.left, y + 6, 18, 5))
        bold = index == focus
        text(surface, each.name, bold=bold, width=area.width - 96, topleft=(area.left + 26, y))
        total = utility.of(each.totals_at(time, scenario.forgives_outages))
        value = total and utility.score(total, _used_j(scenario, each, time))
        text(surface, style.score_text(value), bold=bold, topright=(area.right, y))
        y += _ROW
    if scenario.counts_energy:
        y = _draw_charge(surface, area, y, scenario, track, time)

    nothing = np.zeros(len(scenario.users), np.int64)
    y = _heading(surface, area, y, f"Subcarrier holders, {track.name}")
    counts = track.allocation[slot - 1] if slot else nothing
    bands = scenario.bands
    owners = track.serving[slot - 1] if slot and bands > 1 else nothing
    pitch, label = min(26, 104 // bands), 44 * (bands > 1)
    for band in range(bands):
        strip = pygame.Rect(area.left + label, y, area.width - label, pitch - pitch // 6)
        _draw_strip(surface, strip, counts * (owners == band), scenario.radio.subcarriers)
        if label and pitch >= 12:
            text(surface, f"UAV {band + 1}", 11, midleft=(area.left, strip.centery))
        y += pitch

    if utility.totals_heading:  # Totals take half of the room that is left.
        totals = utility.scale * track.totals_at(time, scenario.forgives_outages)
        whole = utility.scale * np.where(np.isfinite(utility.data), utility.data, 0.0)
        most = utility.scale * scenario.flight.slots * peak_throughput(scenario.link) / len(totals)
        y = _heading(surface, area, y, utility.totals_heading)
        height = min(_ROW * len(totals), (area.bottom - y - 30) // 2)
        bars = pygame.Rect(area.left, y, area.width, height)
        _draw_rates(surface, bars, totals, whole, max(most, totals.max()), False)
        y = bars.bottom - 4
    y = _heading(surface, area, y, "Rate against minimum (tick), bps/Hz")
    rates = track.rates[slot - 1] if slot else nothing.astype(float)
    minimum = np.array([user.min_rate for user in scenario.users])
    peak = peak_throughput(scenario.link)
    bars = pygame.Rect(area.left, y, area.width, area.bottom - y)
    _draw_rates(surface, bars, rates, minimum, peak, slot > 0)


def _used_j(scenario: Scenario, track: Track, time: float) -> float:
    """The energy of the slots that are finished by `time`, or 0 where it doesn't count."""
    slots = track.slot_at(time) * scenario.counts_energy
    return scenario.energy.total_j(track.path[..., : slots + 1, :])


def _draw_charge(
    surface: pygame.Surface,
    area: pygame.Rect,
    y: int,
    scenario: Scenario,
    track: Track,
    time: float,
) -> int:
    """A gauge of the battery, or without one the energy used. Return the y below it."""
    used_wh = _used_j(scenario, track, time) / JOULES_PER_WH
    battery_wh = scenario.vehicle.usable_wh
    top = _heading(surface, area, y, f"{'Charge' if battery_wh else 'Energy used'}, {track.name}")
    if not battery_wh:
        text(surface, f"{used_wh:.2f} Wh", 12, topleft=(area.left, top))
        return y + _CHARGE
    left_wh, gauge = battery_wh - used_wh, pygame.Rect(area.left, top + 2, area.width - 120, 11)
    is_empty = left_wh * JOULES_PER_WH < -TOLERANCE_J
    pygame.draw.rect(surface, style.GRID, gauge)
    filled = max(left_wh, 0.0) / battery_wh * gauge.width
    pygame.draw.rect(surface, style.INK, (*gauge.topleft, filled, gauge.height))
    words = "EMPTY" if is_empty else f"{max(left_wh, 0.0):.2f} of {battery_wh:.4g} Wh"
    colour = style.ALERT if is_empty else style.INK
    text(surface, words, 12, colour, is_empty, topright=(area.right, top))
    return y + _CHARGE


def _heading(surface: pygame.Surface, area: pygame.Rect, y: int, words: str) -> int:
    text(surface, words, 12, style.FAINT, width=area.width, topleft=(area.left, y + 10))
    return y + 30


def _draw_strip(surface: pygame.Surface, rect: pygame.Rect, counts: Ints, subcarriers: int) -> None:
    pygame.draw.rect(surface, style.GRID, rect)
    cell = rect.width / subcarriers
    edges = np.round(rect.left + cell * np.concatenate([[0], np.cumsum(counts)]))
    for k in np.flatnonzero(np.diff(edges)):
        block = (edges[k], rect.top, edges[k + 1] - edges[k], rect.height)
        pygame.draw.rect(surface, style.user_colour(k), block)
    if cell >= 5:
        for index, owner in enumerate(subcarrier_owners(counts, subcarriers)):
            left = round(rect.left + cell * index)
            pygame.draw.line(surface, style.PANEL, (left, rect.top), (left, rect.bottom))
            if owner >= 0 and cell >= 8 * len(str(owner + 1)) and rect.height >= 10:
                middle = (left + cell / 2, rect.centery)
                text(surface, str(owner + 1), 10, style.PAPER, True, center=middle)


def _draw_rates(
    surface: pygame.Surface,
    rect: pygame.Rect,
    rates: Floats,
    minimum: Floats,
    peak: float,
    flying: bool,
) -> None:
    rows = max(1, rect.height // _ROW)
    shown = np.arange(len(rates))
    if len(rates) > rows:
        shown = np.sort(np.argsort(rates - minimum, kind="stable")[: rows - 1])
        note = f"the {len(shown)} users with least to spare, of {len(rates)}"
        text(surface, note, 11, style.FAINT, topleft=(rect.left, rect.top + len(shown) * _ROW))
    # The strongest user gets tens of times its minimum, so bars grow with the square root.
    left, width = rect.left + 36, rect.width - 90
    scale = width / np.sqrt(max(peak, minimum.max()))
    for row, k in enumerate(shown):
        y = rect.top + row * _ROW
        short = flying and rates[k] < minimum[k] * (1 - 1e-9)
        text(surface, str(k + 1), 12, style.user_colour(k), True, topleft=(rect.left, y))
        pygame.draw.rect(surface, style.GRID, (left, y + 2, width, 11))
        pygame.draw.rect(
            surface, style.user_colour(k), (left, y + 2, min(width, scale * rates[k] ** 0.5), 11)
        )
        pygame.draw.rect(surface, style.INK, (left + scale * minimum[k] ** 0.5 - 1, y - 1, 2, 17))
        colour = style.ALERT if short else style.INK
        text(surface, f"{rates[k]:.1f}", 12, colour, bool(short), topright=(rect.right, y))
