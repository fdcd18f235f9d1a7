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


def test_the_version_is_stated(evaluate):
    assert evaluate("--version")[:2] == (0, f"uav-ofdma {uav_env.__version__}\n")
