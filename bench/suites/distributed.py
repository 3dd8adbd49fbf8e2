"""k-means on a Dask cluster

Gaussian mixtures in 8 dimensions, with k = 50, are stored as files of 500,000 points. Two single-thread worker
processes read them anew in every round, and each may hold less than half of the data. The solve in memory has the
whole array loaded beforehand, and two threads. Sums of squares are recomputed from the centres of the first seed. To
keep the run short, the large cases have 2 seeds and 1, and the small ones 3, of which a time is the median. `dask-ml`
gets one seed and a time limit, so it also runs on a tenth and a hundredth of the data, where the workers' memory is not
limited. Its default seeding finds fewer than k centres here, so it gets `oversampling_factor=100` and
`init_max_iter=5`, with `max_iter=15`.
"""

import signal
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import dcx
from bench.harness import Options, Table, duration, race
from bench.local_cluster import local_cluster
from dcx._common.validation import FloatArray

VERSIONS = ["dask", "dask-ml"]
K, D = 50, 8
MEMORY_LIMIT = 600_000_000
# Components, and the spread of their means in standard deviations.
MIXTURES = {"separate": (50, 6.0), "overlapping": (80, 2.0)}


def make_points(n: int, components: int, spread: float) -> FloatArray:
    rng = np.random.default_rng(components)
    means = spread * rng.normal(size=(components, D))
    points = rng.standard_normal((n, D))
    for part in np.array_split(points, 200):
        part += means[rng.integers(components, size=len(part))]
    return points


def sum_of_squares(points: FloatArray, centres: FloatArray) -> float:
    norms = (centres**2).sum(axis=1)[:, None]
    parts = np.array_split(points, len(points) // 4000)
    return float(sum((norms - 2 * centres @ part.T).min(axis=0).sum() + np.vdot(part, part) for part in parts))


@contextmanager
def stored(points: FloatArray, rows: int) -> Iterator[Any]:
    import dask
    import dask.array as da

    with tempfile.TemporaryDirectory() as folder:
        chunks = []
        for first in range(0, len(points), rows):
            np.save(path := Path(folder, f"{first}.npy"), points[first : first + rows])
            chunks.append(da.from_delayed(dask.delayed(np.load)(path), (rows, D), float))
        yield da.concatenate(chunks)


def ours(data: Any, seed: int) -> Any:
    return dcx.KMeans(K, random_state=seed).fit(data)


def dask_ml(data: Any, limit: float) -> tuple[FloatArray | str, float]:
    """Its centres, or why there are none, and its seconds."""
    from dask_ml.cluster import KMeans
    from distributed import KilledWorker

    class TimeUp(BaseException):
        pass

    def ring(*_: object) -> None:
        raise TimeUp

    signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, limit)
    began = time.perf_counter()
    try:
        outcome = (
            KMeans(K, oversampling_factor=2 * K, init_max_iter=5, max_iter=15, random_state=0)
            .fit(data)
            .cluster_centers_
        )
    except TimeUp:
        outcome = "stopped unfinished"
    except KilledWorker:
        outcome = "lost its workers"
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
    return outcome, time.perf_counter() - began


def measure(table: Table, name: str, points: FloatArray, seeds: range, peer_seconds: float) -> None:
    memory = MEMORY_LIMIT if points.nbytes > MEMORY_LIMIT else 0
    with stored(points, min(500_000, len(points) // 4)) as array, local_cluster(2, memory), threadpool_limits(2):
        ours(array[::1000], 0)
        contenders: dict[str, Callable[[int], Any]] = {
            "in memory": partial(ours, points),
            "on Dask": partial(ours, array),
        }
        runs = race(contenders, seeds, warm_up=False)
        rows = {f"dcx {where}": (run.outputs[0].cluster_centers_, run.seconds) for where, run in runs.items()}
        if peer_seconds:
            rows["dask-ml"] = dask_ml(array, peer_seconds)
    reference = sum_of_squares(points, rows["dcx in memory"][0])
    for who, (centres, seconds) in rows.items():
        if isinstance(centres, str):
            excess = centres
        else:
            excess = "" if who == "dcx in memory" else f"{sum_of_squares(points, centres) / reference - 1:+.3%}"
        table.add(name, len(points), who, excess, duration(seconds), seconds / runs["in memory"].seconds)


def run(options: Options) -> Iterator[Table]:
    if not find_spec("distributed"):
        yield Table("Skipped", [], "`dask.distributed` is not installed.")
        return
    has_peer = find_spec("dask_ml") is not None
    table = Table(
        "KMeans",
        ["Mixture", "Points", "Solver", "Sum of squares over that in memory", "Time", "Ratio to in memory"],
        f"20 million points take 1,280 MB, and each worker is then limited to {MEMORY_LIMIT / 1e6:.0f} MB."
        + " `dask-ml` is not installed." * (not has_peer),
    )
    full = 400_000 if options.quick else 20_000_000
    # The mixture, its size, dcx's seeds and dask-ml's seconds.
    cases = [("separate", full, 2, 15), ("overlapping", full, 1, 0)]
    cases += [("separate", full // 10, 3, 180), ("separate", full // 100, 3, 60)]
    for name, n, seeds, limit in [("separate", full, 1, 5)] if options.quick else cases:
        if options.wants(f"{name}, {n} "):
            measure(table, name, make_points(n, *MIXTURES[name]), range(seeds), limit if has_peer else 0)
    if table.rows:
        yield table
