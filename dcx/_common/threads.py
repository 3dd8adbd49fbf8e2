"""How many threads a solve may use, and on which cores."""

import ctypes
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from math import ceil
from pathlib import Path

from dcx._common.validation import as_count
from dcx._core.runtime.context import core_count, note_binding, openmp_threads

MAX_THREADS = 1024


def as_threads(n_threads: int | None) -> int:
    """Resolve `n_threads`. None is what OpenMP allows; unless OMP_NUM_THREADS is set, no more than can run at once."""
    if n_threads is None:
        allowed = openmp_threads()
        if _REQUESTED:
            return min(allowed or _REQUESTED, MAX_THREADS)
        if allowed == 1:
            return 1
        # Every small solve comes this way, and min() would cost half as much as the system call.
        cores, quota = core_count() or os.cpu_count() or 1, _quota()
        cores = cores if cores < quota else quota
        return allowed if 0 < allowed < cores else cores
    count = as_count(n_threads, "n_threads")
    if count > MAX_THREADS:
        raise ValueError(f"n_threads must be at most {MAX_THREADS}, not {count}")
    return count


@contextmanager
def unbound() -> Iterator[None]:
    """Let the threads and processes started here use all the process's cores, if OpenMP has bound this thread."""
    if not _PLACES or (own := os.sched_getaffinity(0)) not in _PLACES:
        yield
        return
    with suppress(OSError):  # the cores have been taken from the process since
        os.sched_setaffinity(0, set().union(*_PLACES))
    try:
        yield
    finally:
        with suppress(OSError):
            os.sched_setaffinity(0, own)


def _requested() -> int:
    """The count in OMP_NUM_THREADS, which joblib and Dask set in their workers, or 0."""
    setting = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return int(setting) if setting.isdecimal() else 0


@cache
def _quota(root: Path = Path("/")) -> int:
    """The tightest CPU quota of this process's control group and those above it, in cores, rounded up."""
    cores = MAX_THREADS
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:  # version 2
            mount, files = "", ["cpu.max"]
        elif "cpu" in controllers.split(","):
            mount, files = "cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        # A container may see its own group at the top of the mount, and nothing under its name.
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            words = " ".join(_read(root / "sys/fs/cgroup" / mount / folder / name) for name in files).split()
            if len(words) == 2 and all(word.isdecimal() and int(word) > 0 for word in words):
                cores = min(cores, ceil(int(words[0]) / int(words[1])))
    return cores


def _openmp_places() -> list[set[int]]:
    """The sets of cores to which the loaded OpenMP runtimes bind threads.

    Told to bind, a runtime confines the thread that loads it to the first of its places. All that the thread starts
    inherits this, and a runtime loaded later sees no other cores. Wheels bring a runtime each, so all are asked.
    """
    if not any(name in os.environ for name in ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY")):
        return []
    places = []
    for path in set(re.findall(r" (/(?:.*/)?lib[gi]?omp[^/\n]*)$", _read(Path("/proc/self/maps")), re.MULTILINE)):
        with suppress(OSError, AttributeError):  # not a runtime, or one from before OpenMP 4.5
            runtime = ctypes.CDLL(path, os.RTLD_NOLOAD)
            for place in range(runtime.omp_get_num_places()):
                cores = (ctypes.c_int * runtime.omp_get_place_num_procs(place))()
                runtime.omp_get_place_proc_ids(place, cores)
                places.append(set(cores))
    return places


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


# OpenMP too reads its variables once, when it is loaded.
_REQUESTED = _requested()
_PLACES = _openmp_places()
if _PLACES and os.sched_getaffinity(0) in _PLACES:
    note_binding(set().union(*_PLACES), recount=not _REQUESTED)
