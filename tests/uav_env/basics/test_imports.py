import subprocess
import sys

from tests.support.cases import ROOT


def test_imports_stay_light():
    code = (
        "import sys, uav_env\n"
        "assert not {'cvxpy', 'torch', 'pygame', 'matplotlib'} & set(sys.modules)\n"
        "import planners; planners.plan('paper-single')\n"
        "assert 'torch' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0
