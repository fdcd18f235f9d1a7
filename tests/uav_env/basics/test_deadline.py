import time

import numpy as np

from uav_env.basics.clock import limited_to, now, seconds_left, stop_flag


def test_the_nearest_deadline_holds_and_ends_with_its_block():
    with limited_to(1e-9), limited_to(1000), stop_flag() as flag:
        assert flag[0] == 1
    with stop_flag() as flag:
        assert (flag[0], seconds_left()) == (0, np.inf)


def test_a_short_span_is_timed_where_the_monotonic_clock_ticks_coarsely(monkeypatch):
    monkeypatch.setattr("time.monotonic", lambda: 1000.0)  # As on Windows, within one tick.
    began = now()
    time.sleep(0.001)
    assert now() > began
