"""Every public name explains its parameters, and has an example that runs."""

import doctest
import inspect
import re
from importlib import import_module
from unittest.mock import patch

import pytest

from uav_env.channel.models import CHANNEL_PLUGINS
from uav_env.mobility.models import MOBILITY_PLUGINS

PACKAGES = ("uav_env", "planners", "agents", "uav_bench")
PUBLIC = [
    *(f"{package}.{name}" for package in PACKAGES for name in import_module(package).__all__),
    "uav_env.env.UavOfdmaEnv",
    "uav_env.vector_env.UavOfdmaVectorEnv",
    "uav_env.fleet_env.FleetEnv",
]
PUBLIC.remove("planners.PLANNERS")  # A tuple can't have a docstring of its own.


def find(path):
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)


def parameters_of(public):
    if hasattr(public, "model_fields"):
        return list(public.model_fields)
    if inspect.isclass(public) and issubclass(public, Exception):
        return []
    return list(inspect.signature(public).parameters)


@pytest.mark.parametrize("path", PUBLIC)
def test_the_docstring_names_every_parameter(path):
    public = find(path)
    assert public.__doc__
    words = set(re.findall(r"\w+", public.__doc__.partition("Example:")[0]))
    assert [name for name in parameters_of(public) if name not in words] == []


@pytest.mark.parametrize("path", PUBLIC)
def test_the_docstring_has_an_example_that_runs(path, tmp_path, monkeypatch):
    text = find(path).__doc__ or ""
    # The example gets no globals, so it must do its own imports.
    test = doctest.DocTestParser().get_doctest(text, {}, path, None, 0)
    assert "Example:" in text and test.examples
    monkeypatch.chdir(tmp_path)
    report = []
    with patch.dict(CHANNEL_PLUGINS), patch.dict(MOBILITY_PLUGINS):  # Examples register models.
        assert not doctest.DocTestRunner().run(test, out=report.append).failed, "".join(report)
    assert list(tmp_path.iterdir()) == []
