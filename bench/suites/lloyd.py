"""Plain Lloyd iterations against scikit-learn and faiss

Twenty iterations from the same random rows of a Gaussian mixture, timed as whole `fit` or `train` calls. dcx and
scikit-learn are compared in float64, dcx and faiss in float32. faiss runs in a process of its own, on all the points.
Each contender gets five starts, or as many as it begins within 3 s.
"""

import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from multiprocessing import get_context
from statistics import median

import numpy as np
from threadpoolctl import threadpool_limits

import dcx
from bench.clustering_data import mixture
from bench.clustering_race import capped_race, on_threads
from bench.harness import Options, Table, duration

VERSIONS = ["scikit-learn", "faiss-cpu"]
SHAPES = [(200_000, 2, 100), (100_000, 16, 64), (50_000, 128, 256)]
ITERATIONS, ALLOWANCE = 20, 3.0


def start(points: np.ndarray, k: int, seed: int) -> np.ndarray:
    return points[np.random.default_rng(seed).choice(len(points), k, replace=False)]


def time_faiss(points: np.ndarray, k: int, seeds: range, threads: int) -> float:
    import faiss

    faiss.omp_set_num_threads(threads)
    times: list[float] = []
    with threadpool_limits(threads):
        faiss.Kmeans(points.shape[1], 2, niter=2, max_points_per_centroid=len(points)).train(points)
        for seed in seeds:
            if sum(times) < ALLOWANCE:
                model = faiss.Kmeans(
                    points.shape[1], k, niter=ITERATIONS, min_points_per_centroid=1, max_points_per_centroid=len(points)
                )
                began = time.perf_counter()
                model.train(points, init_centroids=start(points, k, seed))
                times.append(time.perf_counter() - began)
    return median(times)


def measure(points: np.ndarray, k: int, threads: int, options: Options) -> list[object]:
    from sklearn.cluster import KMeans

    def fit(kind: type, data: np.ndarray, seed: int, iterations: int = ITERATIONS) -> np.ndarray:
        return kind(k, init=start(data, k, seed), algorithm="lloyd", max_iter=iterations, tol=0).fit(data).labels_

    singles = points.astype(np.float32)
    entrants = {
        "dcx": lambda seed: fit(dcx.KMeans, points, seed),
        "scikit-learn": lambda seed: fit(KMeans, points, seed),
        "dcx32": lambda seed: fit(dcx.KMeans, singles, seed),
    }
    with threadpool_limits(threads):
        for kind in (dcx.KMeans, KMeans):
            fit(kind, points, 0, 1)
        runs = capped_race(entrants, options.seeds, ALLOWANCE)
    ours, theirs, single = (each.seconds for each in runs.values())
    pairs = zip(runs["dcx"].outputs, runs["scikit-learn"].outputs, strict=False)
    cells = [sum(np.count_nonzero(a != b) for a, b in pairs), duration(ours), theirs / ours, duration(single)]
    if not find_spec("faiss"):
        return [*cells, "not installed"]
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return [*cells, pool.submit(time_faiss, singles, k, options.seeds, threads).result() / single]


def run(options: Options) -> Iterator[Table]:
    columns = ["n, d, k", "Labels that differ", "float64", "Times faster than scikit-learn", "float32"]
    for threads in options.thread_counts:
        table = Table(on_threads(threads), [*columns, "Times faster than faiss"])
        for n, d, k in SHAPES:
            n //= 20 if options.quick else 1
            if options.wants(f"d={d},"):
                table.add(f"{n}, {d}, {k}", *measure(mixture(n, d, k), k, threads, options))
        yield table
