"""Two threads or workers against one

The work that dcx shares among cores: a `KMeans` fit, a thorough solve, and many starts. `MDS` is on
[the scaling page](scaling.md), and clustering on a cluster on [its own](distributed.md).
"""

import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds
from threadpoolctl import threadpool_limits

import dcx
from bench.clustering_data import mixture
from bench.harness import Options, Table, duration, race
from bench.local_cluster import local_cluster
from dcx.functions import Quadratic

VERSIONS = ["dask"]
MIXTURES = [(2_000_000, 2, 100), (1_000_000, 16, 64), (200_000, 128, 32), (60_000, 256, 1000)]


def run(options: Options) -> Iterator[Table]:
    for name, table in {"single": single_solves, "starts": many_starts}.items():
        if options.wants(name):
            yield table(options)


def fit(points: np.ndarray, k: int, threads: int, seed: int) -> np.ndarray:
    with threadpool_limits(threads):
        return dcx.KMeans(k, random_state=seed).fit(points).cluster_centers_


def anneal(problem: Quadratic, threads: int, seed: int) -> np.ndarray:
    return dcx.minimize(problem, bounds=(-1, 1), effort="thorough", rng=seed, n_threads=threads).x


def solves(shrink: int) -> Iterator[tuple[str, Callable[[int, int], np.ndarray]]]:
    for n, d, k in MIXTURES:
        yield f"`KMeans`, {n // shrink:,} x {d}, k = {k}", partial(fit, mixture(n // shrink, d, k), k)
    n = 5000 // shrink
    weights = sparse.random_array((n, n), density=4 / n, random_state=0)
    yield f"thorough maximum cut, {n:,} vertices", partial(anneal, Quadratic(weights + weights.T))


def single_solves(options: Options) -> Table:
    note = "Whole default fits on Gaussian mixtures, and a solve without a time limit. Medians of three seeds."
    table = Table("One solve", ["Work", "One", "Two", "Speed-up", "Identical results"], note)
    dcx.KMeans(1).fit([[0.0]])  # imports are not part of a fit
    for name, solve in solves(50 if options.quick else 1):
        one, two = race({"one": partial(solve, 1), "two": partial(solve, 2)}, options.seeds[:3], False).values()
        same = np.array_equal(one.outputs, two.outputs)
        table.add(name, duration(one.seconds), duration(two.seconds), one.seconds / two.seconds, same)
    table.rows.sort(key=lambda row: row[3])
    return table


def many_starts(options: Options) -> Table:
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

    columns = ["On", "One", "Two", "Speed-up", "Identical results", "Scheduler and client"]
    note = (
        "RFD on a random quadratic in 200 variables over the unit box. A worker is a single-thread process of a fresh "
        "local cluster, warmed up beforehand. The scheduler and the client share the machine with the workers, and the "
        f"last column is their processor time. Medians of {len(options.seeds)} seeds."
    )
    table = Table(f"{starts:,} starts", columns, note)
    ways = list(product((False, True), (1, 2)))
    runs = [{way: measure(*way, seed) for way in ways} for seed in options.seeds]
    for name, on_dask in (("threads", False), ("Dask workers", True)):
        one, two = (statistics.median(run[on_dask, workers][0] for run in runs) for workers in (1, 2))
        same = all(np.array_equal(run[on_dask, workers][2], run[False, 1][2]) for run in runs for workers in (1, 2))
        own = duration(statistics.median(run[on_dask, 2][1] for run in runs)) if on_dask else ""
        table.add(name, duration(one), duration(two), one / two, same, own)
    return table
