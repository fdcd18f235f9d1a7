"""Kernels are interpreted, compiled and cached as promised. Each test runs programs of its own."""

import heapq
import os
import subprocess
import sys
from collections import namedtuple

import numba
import numpy as np
import pytest

from planners.optimum.cells.lanes import lanewise
from tests.support.cases import ROOT
from uav_env.basics import clock
from uav_env.basics.jit import compiler, kernel, leaf, subroutine
from uav_env.basics.jit.cache import fingerprint
from uav_env.basics.jit.dispatch import compiled_only

pytestmark = pytest.mark.slow

CALLEE = '''
from uav_env.basics.jit import leaf
FACTOR = 2.0

@leaf
def scaled(x):
    """Twice as much."""
    return FACTOR * x  # A comment.
'''
CALLER = """
import sys, time
import numpy as np
from callee import scaled
from uav_env.basics import clock
from uav_env.basics.jit import compiler, dispatch, kernel, status

@kernel
def add(totals, rounds):
    for _ in range(rounds):
        totals[0] += scaled(0.5)

def slow_build(self, signature):
    print("built")
    time.sleep(float(sys.argv[2]))
    return build(self, signature)

build, compiler.Dispatcher.build = compiler.Dispatcher.build, slow_build
status._WORTH_A_LINE_S = 0.0
add(totals := np.zeros(1), int(sys.argv[1]))
print(totals[0])
"""
LARGE = 10**8  # Interpreted, this many rounds would take minutes.


@pytest.fixture
def start(tmp_path):
    (tmp_path / "callee.py").write_text(CALLEE)
    (tmp_path / "caller.py").write_text(CALLER)
    paths = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(ROOT)}

    def start(rounds, delay_s=0, **variables):
        command = [sys.executable, "-B", "caller.py", str(rounds), str(delay_s)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(command, cwd=tmp_path, env=os.environ | paths | variables, **pipes)

    return start


def printed(process):
    out, err = process.communicate()
    assert process.returncode == 0, err
    return out.split()


def test_a_small_job_compiles_nothing_and_a_large_one_says_that_it_does(start):
    assert start(10).communicate() == ("10.0\n", "")
    out, err = start(LARGE).communicate()
    # The rounds that were interpreted before the call was stopped must not count twice.
    assert out.split() == ["built", f"{LARGE:.1f}"]
    assert err.count("Compiling __main__.add, on first use only: about 1 s") == 1
    assert start(LARGE).communicate() == (f"{LARGE:.1f}\n", "")


def test_a_cached_kernel_goes_stale_with_the_constants_of_its_callees_and_not_their_comments(
    start, tmp_path
):
    printed(start(LARGE))
    reworded = CALLEE.replace("A comment.", "Another.").replace("as much", "that")
    (tmp_path / "callee.py").write_text(f"# A new first line.\n{reworded}")
    assert printed(start(LARGE)) == [f"{LARGE:.1f}"]
    (tmp_path / "callee.py").write_text(CALLEE.replace("2.0", "4.0"))
    assert printed(start(LARGE)) == ["built", f"{2 * LARGE:.1f}"]


def test_processes_that_start_together_compile_once(start):
    outputs = [printed(each) for each in [start(LARGE, delay_s=2) for _ in range(3)]]
    assert sorted(outputs) == [[f"{LARGE:.1f}"]] * 2 + [["built", f"{LARGE:.1f}"]]


def test_a_damaged_file_is_compiled_again(start, tmp_path):
    printed(start(LARGE))
    (file,) = (tmp_path / "cache").rglob("*.kernel")
    file.write_bytes(file.read_bytes()[:-100])
    assert printed(start(LARGE)) == ["built", f"{LARGE:.1f}"]


def test_it_runs_where_no_cache_can_be_written(start, tmp_path):
    out, err = start(LARGE, NUMBA_CACHE_DIR=str(tmp_path / "callee.py" / "below")).communicate()
    assert out.split() == ["built", f"{LARGE:.1f}"] and "Set NUMBA_CACHE_DIR" in err


def test_nothing_is_compiled_with_the_jit_disabled(start):
    assert printed(start(10**6, NUMBA_DISABLE_JIT="1")) == ["1000000.0"]


def with_constant(constant):
    @leaf
    def inner():
        return constant

    return kernel(lambda: inner())


def test_the_fingerprint_covers_closures_arrays_and_tuples():
    constants = 1, 1.0, (1, 2), (1, 3), np.zeros(2000), np.r_[np.zeros(999), 1, np.zeros(1000)]
    assert len({fingerprint(with_constant(each)) for each in constants}) == len(constants)
    assert fingerprint(with_constant((1, 2))) == fingerprint(with_constant((1, 2)))


def test_the_clock_stands_still_while_a_kernel_compiles(monkeypatch, no_cache):
    seconds, build = [0.0], compiler.Dispatcher.build

    def slow_build(*arguments):
        seconds[0] += 100
        return build(*arguments)

    monkeypatch.setattr("time.perf_counter", lambda: seconds[0])
    monkeypatch.setattr(compiler.Dispatcher, "build", slow_build)
    began = clock.now()
    with clock.limited_to(1):
        assert with_constant(7)() == 7
        assert (seconds[0], clock.seconds_left()) == (100, pytest.approx(1))
    assert clock.now() == pytest.approx(began)


@pytest.fixture
def no_cache(monkeypatch):
    """Kernels are compiled afresh, and nothing is stored."""
    monkeypatch.setattr("uav_env.basics.jit.cache._folders", list)
    monkeypatch.setattr("uav_env.basics.jit.cache.writable_folder", lambda: None)


def test_a_fault_of_an_interpreted_kernel_is_raised_and_not_compiled_away(no_cache):
    @kernel
    def past_the_end(values):
        return values[len(values)]

    with pytest.raises(IndexError):
        past_the_end(np.zeros(3))
    assert not past_the_end.overloads


def test_what_only_compiled_code_can_finish_is_undone_and_repeated(no_cache):
    @kernel
    def count_call(calls, x):
        calls[0] += 1
        return int(x) if calls[0] else 0

    count_call(calls := np.zeros(1), np.inf)
    assert count_call.overloads and calls[0] == 1


def test_the_fingerprint_changes_when_a_kernel_moves_to_another_module():
    moved = with_constant(1)
    moved.py_func.__module__ = "elsewhere"
    assert fingerprint(moved) != fingerprint(with_constant(1))


@subroutine
@kernel
def counted_half(calls: np.ndarray, x: float) -> tuple[float, int]:
    if x < 0:
        raise ValueError("It is negative.")
    calls[0] += 1
    return np.full(2, x / 4).sum(), calls[0]


def test_a_subroutine_is_compiled_once_and_only_when_it_is_reached(no_cache):
    @leaf
    def first(calls, x):
        return counted_half(calls, x) if x else (0.0, 0)

    @kernel
    def second(calls):
        return counted_half(calls, 8.0)

    calls = np.zeros(1, np.int64)
    with compiled_only():
        assert first(calls, 0.0) == (0, 0) and not counted_half.overloads
        assert first(calls, 3.0) == (1.5, 1) and second(calls) == (4, 2)
        assert len(counted_half.overloads) == 1
        with pytest.raises(ValueError, match="negative"):
            first(calls, -1.0)


def test_numbas_private_names_still_do_what_they_did(no_cache):
    """If this fails after an upgrade of Numba, `uav_env/basics/jit/compiler.py` must follow it."""

    @kernel
    def callee(count):
        return np.ones(count).argmax() + count

    @kernel
    def caller(count):
        return callee(count) + callee(3)

    with compiled_only():
        assert caller(2) == 5
    (entry,), (inlined,) = caller.overloads.values(), callee._callee.overloads.values()
    assert entry.library.is_entry and not inlined.library.is_entry and not callee.overloads
    # A user's own Numba code may then share Numba's helpers with ours, and call our kernels.
    assert numba.njit(lambda count: np.ones(count).argmax() + callee(count))(4) == 4


def test_numbas_runtime_is_inlined_into_the_lists_of_a_callee(no_cache):
    """Otherwise each access to a list is a function call, and the vector env is a tenth slower."""

    @kernel
    def least(count):
        queue = [0.5]
        for n in range(count):
            heapq.heappush(queue, -float(n))
        return heapq.heappop(queue)

    @kernel
    def middle(count):
        return least(count)

    @kernel
    def caller(count):  # It needs the runtime itself, before the lists are linked in.
        return middle(len(np.ones(count)))

    with compiled_only():
        assert caller(3) == -2
    (entry,) = caller.overloads.values()
    code = entry.library.get_llvm_str()
    assert "NRT_MemInfo_new_varsize" in code and "NRT_MemInfo_data_fast" not in code


def test_a_kernel_goes_stale_with_a_helper_that_is_defined_after_its_formula():
    def with_helper(factor):
        names = {"lanewise": lanewise, "leaf": leaf, "__name__": __name__}
        code = f"""
@lanewise
def formula(cells) -> float:
    return helper(cells).min()
@leaf
def caller(cells):
    return formula(cells)
def helper(cells):
    return {factor} * cells
"""
        exec(compile(code, __file__, "exec"), names)
        return fingerprint(names["caller"])

    assert with_helper(2.0) == with_helper(2.0) != with_helper(3.0)


def test_remembered_types_are_those_that_numba_gives():
    """The values differ in one thing at a time, so a key that leaves one out would confuse two."""
    grid = np.zeros((4, 4))
    frozen = grid.copy()
    frozen.flags.writeable = False
    records = [np.zeros(2, [(name, float)]) for name in "xy"]
    arrays = grid, grid.T, grid[:, ::2], grid[0], frozen, grid.astype(np.float32), *records
    pairs = [namedtuple("Pair", "first second")(grid, 1) for _ in range(2)]
    values = *arrays, *pairs, (grid, 1), (grid, 1.0), (grid, True), (grid, (1,)), 2**63, ()
    for _ in range(2):
        assert compiler.signature_of(values) == tuple(map(numba.typeof, values))
