"""The fixture that the tests of several formats share."""

import json

import pytest

import uav_env
from tests.support.map_files import LAT, LON


@pytest.fixture
def load(tmp_path):
    def run(content, site="", key="zones"):
        text = json.dumps(content) if isinstance(content, dict | list) else content
        (tmp_path / "map.dat").write_bytes(text.encode() if isinstance(text, str) else text)
        users = "[[users]]\nposition = [1, 1]" * (key == "zones")
        head = f"[site]\norigin = {{ lat = {LAT}, lon = {LON} }}\n{key} = 'map.dat'"
        (tmp_path / "a.toml").write_text(f"{head}\n{site}\n{users}")
        return uav_env.load_scenario(tmp_path / "a.toml")

    return run
