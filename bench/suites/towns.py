"""The Spanish towns against scikit-learn

`minimize(Clustering(towns, k))`, with the problem's construction, against `KMeans(n_init=10)`. Values are mean squared
distances, recomputed from the centres and averaged over the seeds. "Uniform" starts as the BDCA+ paper does, from
centres drawn uniformly in the towns' bounding box.
"""

from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

import dcx
from bench.clustering_data import uniform_start
from bench.clustering_race import contenders, mean_sum, on_threads
from bench.harness import Options, Runs, Table, duration, race
from dcx.problems import Clustering

PEER = "scikit-learn, 10 starts"


def measure(towns: np.ndarray, k: int, options: Options) -> dict[str, Runs]:
    entrants = {
        "seeded": lambda seed: dcx.minimize(Clustering(towns, k), rng=seed).x,
        "uniform": lambda seed: dcx.minimize(Clustering(towns, k), uniform_start(towns, k, seed), rng=seed).x,
    }
    return race(entrants | contenders(towns, k, [PEER]), options.seeds)


def run(options: Options) -> Iterator[Table]:
    import sklearn.cluster  # noqa: F401  (its thread pool must exist before it can be limited)

    towns = dcx.datasets.spanish_towns()
    for threads in options.thread_counts:
        columns = ["k", "dcx", "dcx, uniform", "scikit-learn", "dcx time", "Uniform time", "scikit-learn time"]
        table = Table(on_threads(threads), [*columns, "Times faster"], "Target: a lower value, 5 times faster.")
        for k in (20, 80) if options.quick else (20, 40, 60, 80):
            if options.wants(f"k={k}"):
                with threadpool_limits(threads):
                    runs = measure(towns, k, options)
                values = [f"{mean_sum(towns, each) / len(towns):.5f}" for each in runs.values()]
                times = [duration(each.seconds) for each in runs.values()]
                table.add(k, *values, *times, runs[PEER].seconds / runs["seeded"].seconds)
        yield table
