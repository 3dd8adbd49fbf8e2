"""Large maps

`MDS` on sampled pairs and on sparse tables, on one thread, with one run of each contender. Times are processor seconds,
and stress is recomputed from the returned points. The cases at full size take minutes, and run with `--only full`.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree, procrustes
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

import dcx
from bench.clustering_kinds import KINDS
from bench.harness import Options, Table, duration, peak_bytes

VERSIONS = ["pymde", "s_gd2"]
FEATURES = {"blobs": 50, "walk": 30, "log-normal": 12, "mild Pareto": 20}
JUDGED_ROWS = 10_000  # beyond, the stress is that among so many rows


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    began = time.process_time()
    return work(), time.process_time() - began


def stress(points: np.ndarray, x: np.ndarray) -> float:
    points, x = points[-JUDGED_ROWS:], x[-JUDGED_ROWS:]
    blocks = (slice(top, top + 500) for top in range(0, len(x), 500))
    return sum(((cdist(points[rows], points) - cdist(x[rows], x)) ** 2).sum() for rows in blocks) / 2


def ours(**settings: Any) -> Any:
    return dcx.MDS(random_state=0, n_jobs=1, **settings)


def against_full_table(n: int, kinds: list[str]) -> Table:
    columns = ["Rows", "Stress above the full table's", "Error of `stress_`", "Sampled", "Full table", "Ratio"]
    table = Table("Sampled pairs (fast effort) against the full table (default effort)", columns)
    for kind in kinds:
        points = KINDS[kind](np.random.default_rng(0), n, FEATURES[kind])
        (sampled, own), (full, theirs) = (timed(partial(ours(effort=e).fit, points)) for e in ("fast", "default"))
        found = stress(points, sampled.embedding_)
        excess, error = found / full.stress_ - 1, sampled.stress_ / found - 1
        name = f"{kind}, {n:,} x {FEATURES[kind]}"
        table.add(name, f"{excess:+.2%}", f"{error:+.2%}", duration(own), duration(theirs), theirs / own)
    return table


def against_transform(n: int) -> Table:
    columns = ["Rows", "Stress above the other's", "Sampled", "Fit and transform", "Ratio"]
    note = f"The stress is that among the last {JUDGED_ROWS:,} rows."
    table = Table("Sampled pairs against a fit of 2,000 rows and `transform`", columns, note)
    points = KINDS["blobs"](np.random.default_rng(0), n, 50)
    x, own = timed(partial(ours().fit_transform, points))
    placed, theirs = timed(lambda: ours().fit(points[:2000]).transform(points))
    excess = stress(points, x) / stress(points, placed) - 1
    table.add(f"blobs, {n:,} x 50", f"{excess:+.2%}", duration(own), duration(theirs), theirs / own)
    return table


def memory(n: int) -> Table:
    table = Table("Memory", ["Rows", "Peak beside the data, MiB", "Time"])
    points = KINDS["blobs"](np.random.default_rng(0), n, 50)
    peak, seconds = timed(partial(peak_bytes, partial(ours().fit, points)))
    table.add(f"blobs, {n:,} x 50", peak / 2**20, duration(seconds))
    return table


def pymde_layout(pairs: Any) -> np.ndarray:
    import pymde
    import torch

    torch.set_num_threads(1)
    pymde.seed(0)
    # Its tolerance is absolute, so it gets distances near 1. Its spectral start does far better than a random one.
    unit, edges = pairs.data.mean(), torch.tensor(np.column_stack(pairs.coords), dtype=torch.int64)
    start = pymde.quadratic.spectral(pairs.shape[0], 2, edges, torch.ones(pairs.nnz))
    start /= (start[edges[:, 0]] - start[edges[:, 1]]).norm(dim=1).mean()
    loss = pymde.losses.Quadratic(torch.tensor(pairs.data / unit, dtype=torch.float32))
    return unit * pymde.MDE(pairs.shape[0], 2, edges, loss).embed(start).numpy().astype(float)


def s_gd2_layout(pairs: Any) -> np.ndarray:
    import s_gd2

    rows, columns = (index.astype(np.int32) for index in pairs.coords)
    return s_gd2.layout_sparse(rows, columns, 200, pairs.data, random_seed=1)


def neighbours(n: int) -> Table:
    columns = ["Noise", "Library", "Relative stress", "Procrustes error", "Time"]
    note = "The error is the root of SciPy's disparity. The peer is PyMDE if it is installed, and otherwise `s_gd2`."
    table = Table(f"{n:,} points in a square, from their 20 nearest neighbours", columns, note)
    contenders = {"dcx": ours(metric="precomputed").fit_transform}
    if find_spec("pymde"):
        contenders["PyMDE"] = pymde_layout
    elif find_spec("s_gd2"):
        contenders["s_gd2"] = s_gd2_layout
    rng = np.random.default_rng(0)
    points = rng.random((n, 2))
    a, b = np.arange(n).repeat(20), KDTree(points).query(points, 21)[1][:, 1:].ravel()
    i, j = np.divmod(np.unique(np.minimum(a, b) * n + np.maximum(a, b)), n)
    for noise in (0, 0.1):
        targets = np.linalg.norm(points[i] - points[j], axis=1) * rng.lognormal(0, noise, len(i))
        for name, layout in contenders.items():
            if name == "PyMDE":
                import pymde  # noqa: F401  (not to be timed)
            x, seconds = timed(partial(layout, sparse.coo_array((targets, (i, j)), (n, n))))
            found = ((np.linalg.norm(x[i] - x[j], axis=1) - targets) ** 2).sum() / (targets**2).sum()
            table.add(f"{noise:.0%}", name, f"{found:.5g}", procrustes(points, x)[2] ** 0.5, duration(seconds))
    return table


def run(options: Options) -> Iterator[Table]:
    cases: dict[str, Callable[[], Table]] = {
        "table": partial(against_full_table, 4100 if options.quick else 10_000, ["walk", "blobs"][: 2 - options.quick]),
        "transform": partial(against_transform, 21_000 if options.quick else 30_000),
        "neighbours": partial(neighbours, 2000 if options.quick else 10_000),
    }
    if options.only:
        cases |= {
            "full: heavy tails": partial(against_full_table, 10_000, ["log-normal", "mild Pareto"]),
            "full: 150,000 rows": partial(against_transform, 150_000),
            "full: a million rows": partial(memory, 1_000_000),
            "full: 60,000 points": partial(neighbours, 60_000),
        }
    with threadpool_limits(1):
        ours().fit(np.eye(3, 4))
        yield from (case() for name, case in cases.items() if options.wants(name))
