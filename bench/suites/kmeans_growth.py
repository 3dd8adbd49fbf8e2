"""How KMeans grows with threads and points

Whole default fits on Gaussian mixtures; medians of three seeds. Memory is the peak that a fit allocates, beyond the
data, on one thread.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import dcx
from bench.clustering_data import mixture
from bench.harness import Options, Table, duration, peak_bytes, race

SHAPES = [(2_000_000, 2, 100), (1_000_000, 16, 64), (200_000, 128, 32), (60_000, 256, 1000)]


def fit(points: np.ndarray, k: int, threads: int, seed: int) -> np.ndarray:
    with threadpool_limits(threads):
        return dcx.KMeans(k, random_state=seed).fit(points).cluster_centers_


def run(options: Options) -> Iterator[Table]:
    threads = Table("Two threads", ["n, d, k", "One", "Two", "Speed-up", "Identical"])
    columns = ["n, d, k", "Time ratio", "Memory", "Memory ratio", "Memory / data"]
    sizes = Table("Against a tenth of the points", columns)
    dcx.KMeans(1).fit([[0.0]])  # imports are not part of a fit
    for n, d, k in SHAPES:
        n //= 50 if options.quick else 1
        if not options.wants(f"d={d},"):
            continue
        points = mixture(n, d, k)
        settings = {"tenth": (points[: n // 10], k, 1), "one": (points, k, 1), "two": (points, k, 2)}
        entrants = {name: partial(fit, *each) for name, each in settings.items()}
        small, large = (peak_bytes(partial(entrants[name], 0)) for name in ("tenth", "one"))  # which also warms up
        tenth, one, two = race(entrants, options.seeds[:3], warm_up=False).values()
        same, label = np.array_equal(one.outputs, two.outputs), f"{n}, {d}, {k}"
        threads.add(label, duration(one.seconds), duration(two.seconds), one.seconds / two.seconds, same)
        sizes.add(label, one.seconds / tenth.seconds, f"{large / 1e6:.1f} MB", large / small, large / points.nbytes)
    yield threads
    yield sizes
