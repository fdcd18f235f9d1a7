import ast
import os
import subprocess
import sys

from tests.support.cases import ROOT
from uav_env.basics import jit
from uav_env.simulation.step import advance_one
from uav_env.radio import allocation


def test_a_cached_kernel_goes_stale_with_the_kernels_that_it_calls():
    stamps = {f._cache._cache_file._source_stamp for f in (advance_one, allocation.fixed_along)}
    assert stamps == {(jit._digest("uav_env"),)}


def test_the_cache_watches_every_file_whose_constants_are_compiled_in():
    watched = {path for package in jit._PACKAGES for path in jit._kernel_sources(package)}
    assert ROOT / "agents/tokens.py" in watched
    for path in (path for path in watched if jit._DECORATOR.search(path.read_bytes())):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            source = isinstance(node, ast.ImportFrom) and node.module.replace(".", "/") + ".py"
            if source and source.startswith(path.relative_to(ROOT).parts[0]):
                assert not (ROOT / source).exists() or ROOT / source in watched


def test_a_first_call_from_python_says_that_kernels_are_compiling(tmp_path):
    code = "import uav_env; uav_env.load_scenario('paper-single').airspace.exact"
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run([sys.executable, "-c", code], env=env, cwd=ROOT, capture_output=True)
        for _ in range(2)
    )
    assert (first.stdout, first.stderr.count(b"Compiling")) == (b"", 1)
    assert (second.returncode, second.stderr) == (0, b"")
