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
from dcx._common import threads

SOURCES = Path(__file__).parents[2] / "src"
PROBLEM = dcx.problems.Clustering(np.random.default_rng(0).normal(size=(20_000, 4)), 12)


def solve(n_threads):
    return dcx.minimize(PROBLEM, rng=0, n_threads=n_threads).x


def test_each_task_runs_once_on_a_thread_of_its_own_number(tmp_path):
    program, compiler = tmp_path / "loops", shlex.split(os.environ.get("CC", "cc"))
    files = [Path(__file__).with_name("loops.c"), *(SOURCES / "runtime" / name for name in ("parallel.c", "cores.c"))]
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
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    for name, value in {"openmp_threads": 0, "core_count": 7, "_quota": 100}.items():
        monkeypatch.setattr(threads, name, lambda value=value: value)
    monkeypatch.setattr(threads, "_REQUESTED", threads._requested())
    assert threads.as_threads(None) == (count or 7)


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "300000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, threads.MAX_THREADS),
        ("2:cpu,cpuacct:/docker/x", {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ("2:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, threads.MAX_THREADS),
        ("", {}, threads.MAX_THREADS),
    ],
)
def test_a_cpu_quota_caps_the_default(tmp_path, monkeypatch, groups, files, cores):
    for name, text in {"proc/self/cgroup": groups, **{f"sys/fs/cgroup/{k}": v for k, v in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n" * bool(text))
    quota = threads._quota(tmp_path)
    for name, value in {"openmp_threads": 64, "core_count": 64, "_quota": quota}.items():
        monkeypatch.setattr(threads, name, lambda value=value: value)
    monkeypatch.setattr(threads, "_REQUESTED", 0)
    assert (quota, threads.as_threads(None)) == (cores, min(cores, 64))


several_cores = pytest.mark.skipif(sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="needs cores")


@several_cores
def test_affinity_narrowed_after_import_caps_the_default(monkeypatch):
    monkeypatch.setattr(threads, "_REQUESTED", 0)
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        assert threads.as_threads(None) == 1
    finally:
        os.sched_setaffinity(0, cores)


BOUND = """
import os
cores = os.sched_getaffinity(0)
{first}
from concurrent.futures import ThreadPoolExecutor
import numpy as np
import dcx
from dcx._common.threads import _quota, as_threads

own, before = os.sched_getaffinity(0), set(os.listdir("/proc/self/task"))
assert as_threads(None) == min(len(cores), _quota())
dcx.minimize(dcx.problems.Clustering(np.random.default_rng(0).normal(size=(20_000, 4)), 12), rng=0, n_threads=2)
(helper,) = set(os.listdir("/proc/self/task")) - before
while os.sched_getaffinity(int(helper)) != cores:  # it may not have been scheduled yet
    os.sched_yield()

seen = set()
def g(x):
    seen.add(frozenset(os.sched_getaffinity(0)))
    return x @ x
with ThreadPoolExecutor(2) as pool:
    for way in (dict(n_threads=2), dict(executor=pool)):
        dcx.multistart(dcx.Problem(g, lambda x: x[0]), np.eye(2), **way)
assert seen == set([frozenset(cores)]) and os.sched_getaffinity(0) == own
"""


@several_cores
@pytest.mark.parametrize(("variable", "first"), [("OMP_PROC_BIND=true", ""), ("OMP_PLACES=threads", "import sklearn")])
def test_threads_do_not_inherit_openmps_binding(variable, first):
    if first:  # its wheel has an OpenMP runtime of its own, which then binds before ours is loaded
        pytest.importorskip("sklearn")
    environment = {name: value for name, value in os.environ.items() if not name.startswith("OMP_")}
    environment.update([variable.split("=")])
    subprocess.run([sys.executable, "-c", BOUND.format(first=first)], env=environment, check=True, timeout=120)
