"""Multistart on threads and on Dask

RFD on a random quadratic in 200 variables over the unit box. A worker is a single-thread process. Each Dask run has a
fresh local cluster, started and warmed up beforehand, because an idle one takes time from the other. The scheduler and
the client share the machine with the workers. The last column is their processor time, in the runs with two.
"""

import statistics
import time
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import Bounds

import dcx
from bench.harness import Options, Table, duration
from bench.local_cluster import local_cluster
from dcx.functions import Quadratic


def run(options: Options) -> Iterator[Table]:
    Q = np.random.default_rng(0).normal(size=(200, 200))
    problem, starts = Quadratic(Q + Q.T), 1_000 if options.quick else 12_000

    def solve(count: int, seed: int, **where: Any) -> np.ndarray:
        return dcx.multistart(problem, count, bounds=Bounds(0, 1), method="rfd", rng=seed, **where).all_fun

    def measure(on_dask: bool, workers: int, seed: int) -> tuple[float, float, np.ndarray]:
        with local_cluster(workers) if on_dask else nullcontext() as client:
            where = {"executor": client} if on_dask else {"n_threads": workers}
            solve(16, seed, **where)
            began, used = time.perf_counter(), time.process_time()
            values = solve(starts, seed, **where)
            return time.perf_counter() - began, time.process_time() - used, values

    columns = ["On", "One", "Two", "Ratio (target 1.7)", "Identical results", "Scheduler and client"]
    table = Table(f"{starts:,} starts", columns, f"Medians of {len(options.seeds)} seeds.")
    ways = list(product((False, True), (1, 2)))
    runs = [{way: measure(*way, seed) for way in ways} for seed in options.seeds]
    for name, on_dask in (("threads", False), ("Dask workers", True)):
        one, two = (statistics.median(run[on_dask, workers][0] for run in runs) for workers in (1, 2))
        same = all(np.array_equal(run[on_dask, workers][2], run[False, 1][2]) for run in runs for workers in (1, 2))
        own = duration(statistics.median(run[on_dask, 2][1] for run in runs)) if on_dask else ""
        table.add(name, duration(one), duration(two), one / two, same, own)
    yield table
