import os
import subprocess
import sys

import uav_env
from tests.support.cases import ROOT


def python(code, **env):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=ROOT, env=os.environ | env, capture_output=True, text=True)


def test_the_shipped_agents_fly_without_torch():
    done = python(
        "import sys; sys.modules.update(torch=None, stable_baselines3=None)\n"
        "from uav_bench.cli.evaluate import main; sys.exit(main(['--agent', 'pretrained',"
        "'generalist']))"
    )
    assert (done.returncode, done.stdout.count("feasible")) == (0, 2), done.stderr


def test_it_runs_where_no_cache_can_be_written():
    done = python(
        "from numba.core import caching\n"
        "def refuse(self): raise PermissionError\n"
        "caching._CacheLocator.ensure_cache_path = refuse\n"
        "import uav_env; print(uav_env.score('paper-single', [(0, 0)] * 51).violations['arrival'])"
    )
    assert done.stdout == "1\n", done.stderr


def test_the_version_is_stated(evaluate):
    assert evaluate("--version")[:2] == (0, f"uav-ofdma {uav_env.__version__}\n")
