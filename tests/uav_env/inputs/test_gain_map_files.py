import zipfile

import numpy as np
import pytest

from uav_env import InputError


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"gain_db": np.full((2, 14, 12), -90)}, "maps for 2 users, and the scenario has 3"),
        ({"altitude_m": 80}, "altitude of 80 m"),
        ({"x_m": np.arange(12) ** 2}, "x_m is not evenly spaced"),
        ({"gain_db": np.full((3, 14, 12), 1e-9)}, "looks linear"),
        ({"gain_db": np.full((3, 14, 12), 90)}, "like a path loss"),
        ({"gain_db": np.full((3, 14, 12), np.nan)}, "no signal in any cell"),
        ({"gain_db": np.full((3, 12, 14), -90)}, "must have the shape"),
        ({"notes": np.array([{}])}, "notes holds pickled objects"),
    ],
)
def test_a_wrong_gain_map_is_refused_with_the_cause(gain_map, arrays, words):
    with pytest.raises(ValueError, match=words):
        gain_map(0, **arrays)


def test_a_huge_gain_map_is_refused_from_its_header(gain_map, tmp_path):
    scenario, arrays = gain_map(0)
    np.savez(huge := tmp_path / "huge.npz", **{k: v for k, v in arrays.items() if k != "gain_db"})
    with pytest.raises(InputError, match="it lacks gain_db"):
        scenario.replace(**{"channel.file": str(huge)})
    with zipfile.ZipFile(huge, "a") as archive, archive.open("gain_db.npy", "w") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (3, 10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match="over the limit of 64,000,000"):
        scenario.replace(**{"channel.file": str(huge)})


def test_a_stored_run_replays_or_names_its_gain_map(gain_map, evaluate, tmp_path):
    gain_map(3)
    users = "[[users]]\nposition = [0, 0]\nmin_rate = 0\n" * 3
    (tmp_path / "m.toml").write_text(
        f'[flight]\nend = [0, 40]\n[channel]\nfile = "gains-3.npz"\n{users}'
    )
    assert evaluate("--scenario", "m.toml", "--planner", "straight", "--out", "run")[0] == 0
    assert evaluate("--replay", "run", "--plot", "again.png")[0] == 0
    gain_map(3, gain_db=np.full((3, 14, 12), -90))
    code, _, error = evaluate("--replay", "run", "--plot", "again.png")
    assert (
        code == 2 and "gains-3.npz: this gain map has changed" in error and "damaged" not in error
    )
    (tmp_path / "gains-3.npz").unlink()
    assert "gains-3.npz: no such file" in evaluate("--replay", "run", "--plot", "again.png")[2]
