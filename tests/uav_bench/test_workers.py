import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from filelock import FileLock

from tests.support.cases import ROOT

# The system frees a lock when its process ends, which tells of that more surely than its number.
PLANNER = """
import os, time
from filelock import FileLock

def plan(scenario):
    with FileLock(f"{os.getpid()}.lock"):
        open(f"{os.getpid()}.busy", "w").close()
        time.sleep(60)
"""
SCRIPT = "import uav_bench; uav_bench.compare('mine.py:plan', 'suite-v1', episodes=2, jobs=2)"
FLAGS = "--planner mine.py:plan --scenario suite-v1 --episodes 2 --jobs 2"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="It has none of these signals.")
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("SIGTERM", [ROOT / "evaluate.py", *FLAGS.split()]),
        ("SIGKILL", [ROOT / "evaluate.py", *FLAGS.split()]),
        ("SIGHUP", ["-c", SCRIPT]),
    ],
)
def test_workers_end_with_their_parent(tmp_path, monkeypatch, name, words):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    Path("mine.py").write_text(PLANNER)
    with subprocess.Popen([sys.executable, *words]) as parent:
        while len(busy := list(Path().glob("*.busy"))) < 2:
            assert parent.poll() is None
            time.sleep(0.05)
        parent.send_signal(getattr(signal, name))
        if name == "SIGHUP" and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
            parent.kill()  # Under nohup, the parent has inherited deafness to that signal.
    for file in busy:
        with FileLock(file.with_suffix(".lock"), timeout=20) as lock:
            assert lock.is_locked
