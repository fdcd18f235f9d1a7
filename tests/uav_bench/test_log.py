"""`--log` on the command line."""

import json
from pathlib import Path

import pytest

import planners
from tests.support.cases import CASES, ROOT

ZONES = "".join(f"[[zones]]\ncenter = [{100 + 20 * n}, 500]\nradius_m = 5\n" for n in range(20))
SCENARIO = f"""
[vehicle]
battery_wh = 9
[[users]]
position = [0, 500]
[[zones]]
name = "[bold]$x_$"
center = [-30, 500]
radius_m = 10
margin_m = 15
[[zones]]
name = "pond"
center = [-30, 520]
radius_m = 25
{ZONES}"""
RUN = ("--scenario", "s.toml", "--log", "log.csv")


def write_log(name, x_m=0, swerve_m=0):
    rows = (f"{t},{x_m + swerve_m * (20 < t < 30)},{20 * t},100\n" for t in range(51))
    Path(name).write_text("time,x,y,alt\n" + "".join(rows))


@pytest.fixture(autouse=True)
def files(evaluate):
    Path("s.toml").write_text(SCENARIO)
    write_log("log.csv", swerve_m=-10)


def test_the_table_names_the_plan_and_what_was_entered(evaluate):
    code, out, _ = evaluate(*RUN, "--planner", "straight", "--plot", "both.svg")
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert code == 0
    assert "flown plan (straight) change" in lines
    assert "pond entered the zone -5.00 -5.00" in lines
    assert "[bold]$x_$ entered only the margin 10.00 -5.00" in lines
    assert "the nearest 7 of 22" in out
    assert "of the battery's 9 Wh" in out
    assert "flown (" in Path("both.svg").read_text()


def test_a_stored_run_gives_the_same_json(evaluate):
    Path("r.json").write_text(
        evaluate("--scenario", "s.toml", "--planner", "straight", "--json")[1]
    )
    record = json.loads(evaluate("--replay", "r.json", "--log", "log.csv", "--json")[1])
    assert record == json.loads(evaluate(*RUN, "--planner", "straight", "--json")[1])
    assert (record["method"], len(record["clearances"])) == ("straight", 22)
    assert 0.99 < record["flown"]["throughput"] / record["plan"]["throughput"] < 1


def test_without_a_legal_plan_it_still_measures(evaluate, monkeypatch):
    monkeypatch.setattr(planners, "plan", lambda *args, **options: planners.PlanResult(None))
    code, out, _ = evaluate(*RUN, "--plot", "alone.svg")
    assert (code, "no legal plan" in out, Path("alone.svg").exists()) == (0, True, True)


def test_a_plan_that_lies_far_from_the_log_is_questioned(evaluate):
    write_log("log.csv", swerve_m=-150)
    assert "up to 150 m from this plan" in evaluate(*RUN, "--planner", "straight")[1]


def test_a_fleet_has_a_file_for_each_uav(evaluate):
    uavs = "".join(f"[[fleet.uavs]]\nstart = [{x}, 0]\nend = [{x}, 1000]\n" for x in (0, 90))
    Path("s.toml").write_text(f"[[users]]\nposition = [0, 500]\nmin_rate = 0\n{uavs}")
    write_log("second.csv", 90, -60)
    out = evaluate("--log", "second.csv", *RUN, "--planner", "straight")[1]
    assert "UAVs apart, m (at least 50) 40.0 90.0" in " ".join(out.split())


def test_check_reads_the_log_and_plans_nothing(evaluate, monkeypatch):
    monkeypatch.setattr(planners, "plan", None)
    code, out, _ = evaluate(*RUN, "--check")
    assert (code, "log.csv" in out, "Slot 1 begins" in out) == (0, True, True)
    assert evaluate("--check", "--log", "absent.csv")[0] == 2


@pytest.mark.parametrize(
    "words",
    [
        "--log absent.csv",
        "--flight absent.csv",
        "--scenario paper-multi",
        "--out o",
        "--export m.csv",
        "--video v.gif",
        "--episodes 2",
        "--play",
        "--gap 0.1",
    ],
)
def test_bad_input_stops_before_any_planning(evaluate, monkeypatch, words):
    monkeypatch.setattr("uav_bench.cli.evaluate._completed", None)
    assert evaluate(*RUN, *words.split())[:2] == (2, "")


@pytest.mark.parametrize("mode", [(), ("--check",)])
def test_the_plot_never_replaces_the_log(evaluate, mode):
    Path("link.png").symlink_to("log.csv")
    code, _, err = evaluate(*RUN, *mode, "--plot", "link.png")
    assert (code, "the run reads this file" in err) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "change"),
    [
        (ROOT / "examples/harbour/harbour.toml", "-1.6%"),
        (CASES / "missions/battery-sum.toml", "-0.3%"),
    ],
)
def test_the_simulators_flights_beside_their_plans(evaluate, scenario, change):
    log = CASES / f"missions/{scenario.stem}-flown.csv"
    out = evaluate("--scenario", scenario, "--planner", "global", "--log", log)[1]
    assert next(line for line in out.splitlines() if "throughput" in line).endswith(change)
    assert "another one" not in out
