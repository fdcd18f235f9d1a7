import json
import math

import numpy as np
import pytest

import uav_env
from uav_env import InputError, Scenario, score

UAV = "[[fleet.uavs]]\nstart = [{}, 0]\nend = [{}, 900]\n"
TWO = UAV.format(0, 0) + UAV.format(99, 99)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (UAV.format(0, 0) + UAV.format(10, 99), r"starts of uavs\[1\] and uavs\[2\] are 10 m"),
        (UAV.format(0, 0) + UAV.format(99, 49), "ends of .* nearer than separation_m = 50"),
        ("[flight]\nStart = [0, 0]\n" + TWO, "flight.Start can't stand beside"),
        ("".join(UAV.format(99 * n, 99 * n) for n in range(33)), "33 of them, over the limit"),
        ("[fleet]\n", "there are no UAVs"),
        ("[fleet]\nspectrum = 'shared'\n" + TWO, "'reuse' or 'pooled'"),
        (TWO + "[[zones]]\ncenter = [99, 900]\nradius_m = 9", r"uavs\[2\].end is 9 m inside"),
    ],
)
def test_bad_fleets_are_refused(text, words, tmp_path):
    (tmp_path / "fleet.toml").write_text(text + "\n[[users]]\nposition = [0, 0]\n")
    with pytest.raises(InputError, match=words):
        uav_env.load_scenario(tmp_path / "fleet.toml")


def test_a_fleet_is_copied_saved_added_and_removed():
    scenario = uav_env.load_scenario("random-fleet")
    assert Scenario.parse(json.loads(scenario.model_dump_json()), "") == scenario
    assert scenario.setting.fleet == scenario.fleet
    assert scenario.alone(2).flight.start == (-200, 0)
    assert scenario.alone(2).replace(fleet=scenario.fleet) == scenario
    assert scenario.alone(0).model_dump()["fleet"] is None
    with pytest.raises(InputError, match="can't stand beside"):
        scenario.replace(start=(5, 5))


def test_a_site_keeps_the_zones_that_any_uav_can_reach(tmp_path, caplog):
    def ring(lon):
        return [
            [lon, 0.001],
            [lon + 0.001, 0.001],
            [lon + 0.001, 0.002],
            [lon, 0.002],
            [lon, 0.001],
        ]

    zones = {"type": "MultiPolygon", "coordinates": [[ring(0.1995)]]}
    (tmp_path / "zones.geojson").write_text(json.dumps(zones))
    (tmp_path / "site.toml").write_text(
        "[site]\norigin = { lat = 0, lon = 0 }\nzones = 'zones.geojson'\n"
        "[[users]]\nposition = [0, 0]\nmin_rate = 0\n"
        + UAV.format(0, 0)
        + "[[fleet.uavs]]\nstart = { lat = 0, lon = 0.2 }\nend = { lat = 0.004, lon = 0.2 }\n"
    )
    scenario = uav_env.load_scenario(tmp_path / "site.toml")
    (tmp_path / "zones.geojson").unlink()
    paths = np.linspace(*scenario.ends.swapaxes(0, 1), 51, axis=1)
    assert score(scenario, paths).violations["zone"] > 0
    assert score(scenario.alone(1), paths[1]).violations["zone"] > 0
    paths[1, :, 0] += 150 * np.minimum(np.sin(np.linspace(0, math.pi, 51)) * 3, 1)
    uav_env.export_flight(score(scenario, paths), tmp_path / "m.plan")
    homes = [json.loads((tmp_path / f"m-{n}.plan").read_text())["mission"] for n in (1, 2)]
    assert [home["plannedHomePosition"][1] for home in homes] == pytest.approx([0, 0.2])
    assert "separation of 50 m depends on timing" in caplog.text
