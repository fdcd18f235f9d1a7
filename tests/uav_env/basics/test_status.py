import builtins

import pytest

from uav_env.basics.jit.status import console


@pytest.mark.parametrize(
    ("shell", "live"), [("ZMQInteractiveShell", False), ("TerminalInteractiveShell", True)]
)
def test_a_notebook_gets_no_live_lines(shell, live, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")  # Jupyter's kernel sets this.
    monkeypatch.delenv("TTY_COMPATIBLE", raising=False)
    monkeypatch.setattr(builtins, "get_ipython", type(shell, (), {}), raising=False)
    assert console.__wrapped__().is_terminal == live
