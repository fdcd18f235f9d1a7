"""The side panel: running totals, the charge, who holds each subcarrier, and each user's rate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uav_env.basics.jit import Floats, Ints
from uav_env.channel.link import peak_throughput
from uav_env.motion.energy import TOLERANCE_J
from uav_env.motion.vehicle_spec import JOULES_PER_WH
from uav_env.problem.scenario import Scenario
from uav_env.render import style
from uav_env.render.map_view import HeatRange, draw_key
from uav_env.render.pen import pygame, text
from uav_env.render.track import Track
from uav_env.service.algorithm1 import subcarrier_owners

WIDTH = 300
_ROW = 20
_CHARGE = 46  # The height of the gauge of energy, with its heading.


@dataclass
class Panel:
    """Every track's score at `time`, and the details of track `focus`.

    Each section is drawn at the top of the `free` area, and takes its height from that.
    """

    surface: pygame.Surface
    scenario: Scenario
    tracks: Sequence[Track]
    time: float
    focus: int

    def draw(self, heat_range: HeatRange | None) -> None:
        self.track = self.tracks[self.focus]
        self.slot = self.track.slot_at(self.time)
        self.free = self.surface.fill(style.PANEL).inflate(-28, -20)
        if heat_range:
            self.free.height -= 56
            draw_key(self.surface, self.free.move(0, self.free.height + 8), *heat_range)
        self.title()
        self.scores()
        if self.scenario.counts_energy:
            self.charge()
        self.holders()
        if self.scenario.utility.totals_heading:
            self.totals()
        self.rates()

    def _take(self, height: int) -> pygame.Rect:
        taken = pygame.Rect(self.free.topleft, (self.free.width, height))
        self.free.top += height
        self.free.height -= height
        return taken

    def _heading(self, words: str) -> None:
        row = self._take(30).move(0, 10)
        text(self.surface, words, 12, style.FAINT, width=row.width, topleft=row.topleft)

    def _in_last_slot(self, values: np.ndarray) -> np.ndarray:
        return values[self.slot - 1] if self.slot else np.zeros(values.shape[1], values.dtype)

    def title(self) -> None:
        spec = self.scenario.flight
        row = self._take(24)
        text(self.surface, self.scenario.name, 16, bold=True, width=row.width, topleft=row.topleft)
        row = self._take(_ROW)
        clock = f"slot {self.slot} of {spec.slots},  {self.slot * spec.slot_s:g} s"
        text(self.surface, clock, colour=style.FAINT, topleft=row.topleft)
        if self.slot and self.track.outage[self.slot - 1]:
            text(self.surface, "OUTAGE", 13, style.ALERT, True, topright=row.topright)

    def scores(self) -> None:
        surface = self.surface
        scenario = self.scenario
        utility = scenario.utility
        measure = utility.score_name(scenario.forgives_outages).capitalize()
        self._heading(f"{measure} so far, {utility.unit}")
        kept = 150 + _CHARGE if scenario.counts_energy else 150  # The other sections need this.
        rows = max(1, (self.free.height - kept) // _ROW)
        first = max(0, self.focus - rows + 1)
        for index, track in enumerate(self.tracks[first : first + rows], first):
            row = self._take(_ROW)
            bold = index == self.focus
            total = utility.of(track.totals_at(self.time, scenario.forgives_outages))
            value = total and utility.score(total, self._used_j(track).sum())
            pygame.draw.rect(surface, style.method_colour(index), (row.left, row.top + 6, 18, 5))
            corner = row.move(26, 0).topleft
            text(surface, track.name, bold=bold, width=row.width - 96, topleft=corner)
            text(surface, style.score_text(value), bold=bold, topright=row.topright)

    def _used_j(self, track: Track) -> Floats:
        """(U,): each UAV's energy in the slots that are finished."""
        flown = track.paths[:, : track.slot_at(self.time) + 1]
        return np.array([self.scenario.energy.total_j(path) for path in flown])

    def charge(self) -> None:
        """A gauge of the emptiest battery, or without a battery the energy used."""
        used_wh = self._used_j(self.track) / JOULES_PER_WH
        battery_wh = self.scenario.vehicle.usable_wh
        name = "Least charge" if len(used_wh) > 1 else "Charge"
        self._heading(f"{name if battery_wh else 'Energy used'}, {self.track.name}")
        row = self._take(_CHARGE - 30)
        if not battery_wh:
            text(self.surface, f"{used_wh.sum():.2f} Wh", 12, topleft=row.topleft)
            return
        left_wh = max(battery_wh - used_wh.max(), 0.0)
        gauge = pygame.Rect(row.left, row.top + 2, row.width - 120, 11)
        _draw_bar(self.surface, gauge, left_wh / battery_wh * gauge.width, style.INK)
        if (used_wh.max() - battery_wh) * JOULES_PER_WH > TOLERANCE_J:
            text(self.surface, "EMPTY", 12, style.ALERT, True, topright=row.topright)
        else:
            text(self.surface, f"{left_wh:.2f} of {battery_wh:.4g} Wh", 12, topright=row.topright)

    def holders(self) -> None:
        self._heading(f"Subcarrier holders, {self.track.name}")
        bands = self.scenario.bands
        pitch = min(26, 104 // bands)
        indent = 44 if bands > 1 else 0
        for band in range(bands):
            row = self._take(pitch)
            strip = pygame.Rect(row.left + indent, row.top, row.width - indent, pitch - pitch // 6)
            counts = self._in_last_slot(self.track.allocation)
            if bands > 1:
                counts = np.where(self._in_last_slot(self.track.serving) == band, counts, 0)
            _draw_strip(self.surface, strip, counts, self.scenario.radio.subcarriers)
            if indent and pitch >= 12:
                text(self.surface, f"UAV {band + 1}", 11, midleft=(row.left, strip.centery))

    def totals(self) -> None:
        """They take half of the room that is left."""
        scenario = self.scenario
        utility = scenario.utility
        totals = utility.scale * self.track.totals_at(self.time, scenario.forgives_outages)
        whole = utility.scale * np.where(np.isfinite(utility.data), utility.data, 0.0)
        most = utility.scale * scenario.flight.slots * peak_throughput(scenario.link) / len(totals)
        self._heading(utility.totals_heading)
        bars = self._take(min(_ROW * len(totals), (self.free.height - 30) // 2))
        self._bars(bars, totals, whole, max(most, totals.max()), False)
        self._take(-4)

    def rates(self) -> None:
        self._heading("Rate against minimum (tick), bps/Hz")
        rates = self._in_last_slot(self.track.rates)
        minimum = np.array([user.min_rate for user in self.scenario.users])
        peak = peak_throughput(self.scenario.link)
        self._bars(self.free, rates, minimum, peak, self.slot > 0)

    def _bars(
        self, rect: pygame.Rect, values: Floats, ticks: Floats, peak: float, warns: bool
    ) -> None:
        surface = self.surface
        rows = max(1, rect.height // _ROW)
        shown = np.arange(len(values))
        if len(values) > rows:
            shown = np.sort(np.argsort(values - ticks, kind="stable")[: rows - 1])
            note = f"the {len(shown)} users with least to spare, of {len(values)}"
            text(surface, note, 11, style.FAINT, topleft=(rect.left, rect.top + len(shown) * _ROW))
        # The strongest user gets tens of times its minimum, so bars grow with the square root.
        left = rect.left + 36
        width = rect.width - 90
        scale = width / np.sqrt(max(peak, ticks.max()))
        for row, k in enumerate(shown):
            y = rect.top + row * _ROW
            short = warns and values[k] < ticks[k] * (1 - 1e-9)
            text(surface, str(k + 1), 12, style.user_colour(k), True, topleft=(rect.left, y))
            bar = pygame.Rect(left, y + 2, width, 11)
            _draw_bar(surface, bar, scale * values[k] ** 0.5, style.user_colour(k))
            pygame.draw.rect(surface, style.INK, (left + scale * ticks[k] ** 0.5 - 1, y - 1, 2, 17))
            colour = style.ALERT if short else style.INK
            text(surface, f"{values[k]:.1f}", 12, colour, bool(short), topright=(rect.right, y))


def _draw_bar(surface: pygame.Surface, rect: pygame.Rect, filled: float, colour: str) -> None:
    pygame.draw.rect(surface, style.GRID, rect)
    pygame.draw.rect(surface, colour, (*rect.topleft, min(filled, rect.width), rect.height))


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
