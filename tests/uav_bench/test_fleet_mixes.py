"""Tables, stored runs, plots, logs and exports of fleets that have the other features too."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest

import uav_env
from tests.oracles.energy import power_w
from uav_bench.reports.maps import flights_figure
from uav_bench.runs.saved import read_results

SPEEDS_MPS = np.array([10, 20])
FLEET = """
users = [{{ position = [0, 300], min_rate = 0{0} }}, {{ position = [500, 400], min_rate = 0{0} }}]
site = {{ origin = {{ lat = 54.5, lon = 6.5 }} }}
flight = {{ duration_s = 50, slot_s = 5, max_speed_mps = 25, altitude_m = 60 }}
fleet.uavs = [{{ start = [0, 0], end = [0, 500] }}, {{ start = [400, 0], end = [400, 1000] }}]
{1}
"""
BATTERY = "vehicle.battery_wh = 8"
MIXES = {
    "battery": ("", BATTERY),
    "proportional-fair": ("", 'objective.kind = "proportional-fair"'),
    "collect": (", data_mbit = 90", 'objective.kind = "collect"'),
    "water-filling": ("", 'radio.power = "water-filling"'),
    "all": (
        ", data_mbit = 90",
        f'objective.kind = "collect"\nradio.power = "water-filling"\n{BATTERY}',
    ),
}
RUN = "--scenario", "s.toml", "--planner", "straight"
LOGS = "--log", "fast.csv", "slow.csv"


def write_files(data, lines):
    """The scenario, and a log of each UAV's straight flight. It returns their energies in Wh."""
    Path("s.toml").write_text(FLEET.format(data, lines))
    for name, x_m, speed in zip(("slow.csv", "fast.csv"), (0, 400), SPEEDS_MPS, strict=True):
        rows = (f"{t},{x_m},{speed * t},60\n" for t in range(51))
        Path(name).write_text("time,x,y,alt\n" + "".join(rows))
    return 50 * power_w(SPEEDS_MPS, uav_env.VehicleSpec()) / 3600


@pytest.mark.parametrize("mix", MIXES)
def test_a_run_is_replayed_exported_and_measured_with_one_score(evaluate, mix):
    write_files(*MIXES[mix])
    code, stored, _ = evaluate(*RUN, "--json", "--export", "m.plan", "m.csv")
    (row,) = json.loads(stored)["results"]
    assert (code, row["status"]) == (0, "feasible")
    assert len(list(Path().glob("m-[12].*"))) == 4
    Path("r.json").write_text(stored)
    assert json.loads(evaluate("--replay", "r.json", "--json")[1])["results"] == [row]
    measured = json.loads(evaluate("--replay", "r.json", *LOGS, "--json")[1])
    assert measured["flown"]["objective"] == pytest.approx(row["score"])
    assert measured["plan"]["objective"] == row["score"] > 0


@pytest.mark.parametrize("mix", MIXES)
def test_each_uav_can_be_exported_at_an_altitude_of_its_own(evaluate, mix):
    data, lines = MIXES[mix]
    write_files(data, f"{lines}\nvehicle.altitude_step_m = 5")
    assert evaluate(*RUN, "--export", "m.waypoints")[0] == 0
    assert [np.loadtxt(f"m-{uav}.waypoints", skiprows=2)[0, 10] for uav in (1, 2)] == [60, 65]


def test_each_uavs_energy_is_held_against_its_own_battery(evaluate):
    slow_wh, fast_wh = write_files("", "vehicle.battery_wh = 2.2")
    assert slow_wh < 2.2 < fast_wh < 2 * 2.2 - slow_wh
    code, out, _ = evaluate(*RUN)
    assert code == 1 and "2.2 Wh battery each" in out and "batteries run out: 1" in out
    assert f"the UAVs take {slow_wh:.3f}, {fast_wh:.3f} Wh" in out
    assert "UAV 2" in out and "UAV 1" not in out


def test_the_log_gives_each_uavs_share_of_its_battery(evaluate):
    energies_wh = write_files("", BATTERY)
    out = evaluate(*RUN, *LOGS)[1]
    found = re.findall(r"gives ([\d.]+) Wh for UAV (\d), which is (\d+)%", out)
    whole_wh, uavs, percents = np.array(found, float).T
    ends_wh = 88 * power_w(0.0, uav_env.VehicleSpec()) / 3600  # As on the simulator.
    assert uavs.tolist() == [1, 2]
    assert whole_wh == pytest.approx(energies_wh + ends_wh, abs=0.3)
    assert percents == pytest.approx(100 * whole_wh / 8, abs=1.2)


def test_the_folder_and_the_plot_show_each_uav(evaluate):
    energies_wh = write_files("", BATTERY)
    assert evaluate(*RUN, "--out", "run", "--no-reference")[0] == 0
    (row,) = csv.DictReader(Path("run/flights.csv").read_text("utf-8").splitlines())
    assert np.array(row["energies_j"].split(), float) == pytest.approx(3600 * energies_wh)
    assert (row["energy_violations"], row["separation_violations"]) == ("0", "0")
    the_map, *panels = flights_figure(read_results(Path("run"))).axes
    assert the_map.get_title().endswith("8 Wh each")
    assert f"≤ {energies_wh.max():.2f} Wh" in the_map.get_legend().texts[0].get_text()
    for uav, (panel, speed_mps) in enumerate(zip(panels, SPEEDS_MPS, strict=True), 1):
        (line,) = panel.patches
        assert line.get_data().values.mean() == pytest.approx(speed_mps)
        assert panel.get_ylabel().startswith(f"UAV {uav}")
