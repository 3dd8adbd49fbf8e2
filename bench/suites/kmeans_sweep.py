"""KMeans over kinds and shapes of data

Each cell is one kind of points at one shape, on one thread. scikit-learn makes five starts: sums of squares are given
against the best of them, and times in units of their mean. A cell is lost if the default is over 0.2% higher or takes
over five starts, or if fast effort takes over one. The cell nearest to a loss, or furthest into one, comes first.
"""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import dcx
from bench.clustering_data import sum_of_squares
from bench.clustering_kinds import KINDS
from bench.harness import Options, Table, duration

VERSIONS = ["scikit-learn"]
STARTS, SLACK = 5, 0.002
CELLS = {  # n, d, k
    "blobs": [(1000, 2, 3), (1000, 1000, 10), (5000, 200, 20), (20_000, 8, 500), (1_000_000, 2, 20), (200_000, 30, 2)],
    "uneven blobs": [(50_000, 3, 40), (30_000, 20, 100)],
    "noise": [(1000, 10, 100), (2000, 1000, 5), (10_000, 50, 50), (20_000, 2, 2000), (100_000, 5, 8), (300_000, 1, 50)],
    "Pareto": [(30_000, 3, 30), (300_000, 2, 10), (10_000, 100, 200), (100_000, 10, 5), (20_000, 24, 30)],
    "mild Pareto": [(100_000, 4, 50), (5000, 300, 20)],
    "log-normal": [(60_000, 12, 15), (3000, 40, 300)],
    "Zipf": [(30_000, 1, 25), (100_000, 2, 60)],
    "Poisson": [(100_000, 1, 8)],
    "ratings": [(1_000_000, 1, 2), (200_000, 3, 12), (50_000, 8, 100), (2000, 5, 200)],
    "one-hot": [(50_000, 50, 10), (10_000, 1000, 100)],
    "binary": [(30_000, 24, 16)],
    "outliers": [(30_000, 2, 21), (100_000, 16, 10), (5000, 100, 50)],
    "walk": [(200_000, 3, 100), (10_000, 64, 30)],
    "embeddings": [(10_000, 128, 400), (20_000, 384, 8)],
    "words": [(2000, 1000, 10), (20_000, 20_000, 25), (5000, 5000, 200)],
    "tf-idf": [(5000, 10_000, 250)],
    "hashed": [(500, 131_072, 20)],
}
LONG_CELLS = {"tf-idf": [(40_000, 100_000, 200)]}  # minutes each, so they run only when `--only` names them


def fit(model: Any, points: Any) -> tuple[float, float]:
    """The sum of squares, and the seconds."""
    began = time.perf_counter()
    model.fit(points)
    seconds = time.perf_counter() - began
    return sum_of_squares(points, model.cluster_centers_), seconds


def measure(points: Any, k: int) -> tuple[float, tuple[object, ...]]:
    """How near the cell is to a loss, which begins at 1, and its figures."""
    from sklearn.cluster import KMeans

    peer, fast, default = [], [], []
    for seed in range(STARTS):
        peer.append(fit(KMeans(k, n_init=1, random_state=seed), points))
        if seed < 3:
            fast.append(fit(dcx.KMeans(k, effort="fast", random_state=seed), points))
            default.append(fit(dcx.KMeans(k, random_state=seed), points))
    best, start = np.min(peer, axis=0)[0], np.mean(peer, axis=0)[1]
    (fast_sum, fast_time), (default_sum, default_time) = np.median(fast, axis=0), np.median(default, axis=0)
    excess, fast_excess = default_sum / best - 1, fast_sum / best - 1
    strain = max(excess / SLACK, default_time / start / STARTS, fast_time / start)
    figures = f"{excess:+.2%}", default_time / start, f"{fast_excess:+.2%}", fast_time / start, duration(start)
    return strain, figures


def run(options: Options) -> Iterator[Table]:
    rows = []
    for kind, shapes in CELLS.items():
        for n, d, k in shapes[:1] if options.quick else shapes + LONG_CELLS.get(kind, []) * bool(options.only):
            n = min(n, 5000) if options.quick else n
            if options.wants(name := f"{kind}, {n} x {d}, k = {k}"):
                with threadpool_limits(1), warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # of fewer distinct points than centres
                    strain, figures = measure(KINDS[kind](np.random.default_rng(0), n, d), k)
                rows.append((strain, name, *figures))
    columns = ["Cell", "Default: sum", "Default: starts", "Fast: sum", "Fast: starts", "One start"]
    note = "The figures of dcx are medians of three seeds."
    title = f"{len(rows)} cells, {sum(row[0] > 1 for row in rows)} lost"
    yield Table(title, columns, note, [row[1:] for row in sorted(rows, key=lambda row: -row[0])])
