"""The helper threads of a solve: their number, their end, and the loop that they share."""

import os
import shlex
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import dcx
from dcx import _validation

SOURCES = Path(__file__).parents[2] / "src"
PROBLEM = dcx.problems.Clustering(np.random.default_rng(0).normal(size=(20_000, 4)), 12)


def solve(n_threads):
    return dcx.minimize(PROBLEM, rng=0, n_threads=n_threads).x


def test_each_task_runs_once_on_a_thread_of_its_own_number(tmp_path):
    program, compiler = tmp_path / "loops", shlex.split(os.environ.get("CC", "cc"))
    files = [Path(__file__).with_name("loops.c"), SOURCES / "runtime" / "parallel.c"]
    subprocess.run([*compiler, "-O1", "-pthread", "-I", SOURCES, *files, "-o", program], check=True)
    assert subprocess.run([program], capture_output=True, text=True, timeout=300).stdout == "0 faults\n"


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_helpers_end_with_the_thread_that_called_them():
    before, during, results = set(os.listdir("/proc/self/task")), set(), []

    def work():
        results.append(solve(3))
        during.update(set(os.listdir("/proc/self/task")) - before)

    thread = threading.Thread(target=work)
    thread.start()
    thread.join()
    assert len(during) >= 3
    for _ in range(6000):  # join() returns just before the thread's destructors run
        if not (left := during & set(os.listdir("/proc/self/task"))):
            break
        time.sleep(0.01)
    assert not left
    assert_array_equal(results[0], solve(1))


def test_a_signal_handler_may_solve_during_a_solve():
    expected, inner = solve(1), []

    def handler(*_):
        inner.append(solve(2))
        raise KeyboardInterrupt

    long = dcx.problems.Clustering(np.random.default_rng(0).random((200_000, 8)), 4000)
    previous = signal.signal(signal.SIGALRM, handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 0.3)
            dcx.minimize(long, np.random.default_rng(1).random((4000, 8)), n_threads=2)
    finally:
        signal.signal(signal.SIGALRM, previous)
    assert_array_equal(inner, [expected])
    assert_array_equal(solve(2), expected)


@pytest.mark.parametrize(("setting", "count"), [("3", 3), ("5,2", 5), ("0", None), ("many", None), ("", None)])
def test_a_build_without_openmp_reads_its_variable(monkeypatch, setting, count):
    monkeypatch.setattr(_validation, "openmp_threads", lambda: 0)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(7)), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert _validation.as_threads(None) == (count or 7)
