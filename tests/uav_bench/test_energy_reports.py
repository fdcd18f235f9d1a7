"""Tables, stored runs and pictures of flights in which energy counts."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import planners
import uav_env
from tests.support.cases import case
from uav_bench.reports.maps import flights_figure
from uav_bench.runs.results import Case, Comparison
from uav_env.render import panel, style
from uav_env.render.pen import pygame
from uav_env.render.scene import pixels
from uav_env.render.track import Track

BATTERY = uav_env.load_scenario(case("energy/battery-0"))


@pytest.mark.slow
def test_a_sweep_of_the_battery_is_stored_and_replayed(evaluate):
    names = [case("energy/battery-0"), case("energy/efficiency-2")]
    flags = "--sweep", "battery_wh=4.25,5", "--planner", "straight", "detour", "--out", "run"
    assert evaluate("--scenario", *names, *flags)[0] == 0
    rows = list(csv.DictReader(Path("run/flights.csv").read_text("utf-8").splitlines()))
    # The straight flight is slower than the maximum-endurance speed, and takes 4.27 Wh.
    broken = {(row["battery_wh"], row["method"]) for row in rows if row["energy_violations"] == "1"}
    assert broken == {("4.25", "straight")}
    replayed = json.loads(evaluate("--replay", "run", "--json")[1])["results"]
    assert [row["score"] for row in replayed] == [float(row["score"]) for row in rows]


def test_the_plot_shows_each_speed_over_time():
    comparison = Comparison(Case(BATTERY), {"straight": planners.plan(BATTERY, "straight")})
    (speeds,) = flights_figure([comparison]).axes[1].patches
    assert speeds.get_data().values == pytest.approx(1000 / 120)
    assert speeds.get_data().edges[-1] == 120
    assert len(flights_figure([comparison], named=True).axes) == 2


def test_the_panels_of_a_sweep_name_their_batteries():
    scenarios = [BATTERY.replace(battery_wh=wh) for wh in (4.5, 6, None)]
    rows = [Comparison(Case(s), {"straight": planners.plan(s, "straight")}) for s in scenarios]
    titles = [axes.get_title() for axes in flights_figure(rows).axes if axes.get_title()]
    assert titles == [f"battery-0, 10 dBm{ending}" for ending in (", 4.5 Wh", ", 6 Wh", "")]


def test_the_viewers_gauge_empties_with_the_charge():
    flight, surface = planners.plan(BATTERY, "straight").flight, pygame.Surface((panel.WIDTH, 640))

    def gauge_width(slot):
        panel.Panel(surface, BATTERY, [Track.of_flight("a", flight)], slot, 0).draw(None)
        return (pixels(surface)[140, :170] == pygame.Color(style.INK)[:3]).all(axis=1).sum()

    left = 1 - np.array([0, 0.5, 1]) * flight.energy_j / 3600 / 4.98
    assert [gauge_width(slot) for slot in (0, 30, 60)] == pytest.approx(152 * left, abs=1)


def test_a_fleets_gauge_shows_its_emptiest_battery():
    uavs = [{"start": (0, 0), "end": (0, 1200)}, {"start": (-100, 0), "end": (-100, 0)}]
    fleet = BATTERY.replace(zones=[], fleet={"uavs": uavs})
    flight = uav_env.score(fleet, np.linspace(fleet.ends[:, 0], fleet.ends[:, 1], 61, axis=1))
    surface = pygame.Surface((panel.WIDTH, 640))
    panel.Panel(surface, fleet, [Track.of_flight("a", flight)], 30, 0).draw(None)
    width = (pixels(surface)[140, :170] == pygame.Color(style.INK)[:3]).all(axis=1).sum()
    hover_wh = 60 * (79.86 + 88.63) / 3600  # A minute of hovering takes more than one of flying.
    assert width == pytest.approx(152 * (1 - hover_wh / 4.98), abs=1)
