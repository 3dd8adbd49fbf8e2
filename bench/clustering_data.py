"""The data sets of the clustering suites, and the sum of squares as no contender computes it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import issparse
from scipy.spatial.distance import cdist

import dcx
from bench.harness import Options

PUBLIC = [
    ("spain4001", 20),
    ("spain4001", 80),
    ("pcb3038", 100),
    ("d15112", 25),
    ("birch1", 100),
    ("pendigit", 25),
    ("letter", 26),
    ("image_segmentation", 50),
]


def read(folder: Path, name: str) -> np.ndarray:
    return np.loadtxt(folder / "mssc" / f"{name}.csv", delimiter=",")


def mixture(n: int, d: int, k: int, seed: int = 0) -> np.ndarray:
    """k unit Gaussians whose nearest neighbours lie a few deviations away, in any dimension."""
    rng = np.random.default_rng(seed)
    spread = 4 * k ** (1 / d) / np.sqrt(d) if d > 3 else 2 * k ** (1 / d)
    points = rng.normal(size=(n, d))
    points += spread * rng.normal(size=(k, d))[rng.integers(k, size=n)]
    return points


def large_digits(n: int) -> np.ndarray:
    """scikit-learn's 8 x 8 digits, enlarged to 24 x 24 and placed at random on a noisy 28 x 28 page."""
    from scipy.ndimage import zoom
    from sklearn.datasets import load_digits

    rng = np.random.default_rng(0)
    images = zoom(load_digits().images, (1, 3, 3), order=1)
    pages = rng.normal(size=(n, 28, 28))
    for page in pages:
        row, column = rng.integers(5, size=2)
        page[row : row + 24, column : column + 24] += images[rng.integers(len(images))]
    return pages.reshape(n, -1)


def suite(options: Options) -> Iterator[tuple[str, np.ndarray, int]]:
    """(name, points, k) for each row: the public instances if there are any, and rows that need no files."""
    from sklearn.datasets import load_digits

    if options.data:
        rows = [(name, lambda name=name: read(options.data, name), k) for name, k in PUBLIC]
    else:
        rows = [("towns", dcx.datasets.spanish_towns, k) for k in (20, 80)]
        rows.append(("mixture", lambda: mixture(10_000, 16, 40), 25))
    rows.append(("digits", lambda: load_digits().data, 30))
    rows.append(("large digits", lambda: large_digits(3000), 20))
    for name, load, k in rows:
        if options.wants(f"{name}, k={k}"):
            points = load()
            yield name, np.ascontiguousarray(points[:: 1 + len(points) // 3000] if options.quick else points), k


def sum_of_squares(points: Any, centres: np.ndarray) -> float:
    """In double precision. For sparse or long rows a matrix product chooses the centre."""
    centres, total = np.asarray(centres, float), 0.0
    norms = (centres**2).sum(axis=1)
    for top in range(0, points.shape[0], 4096):
        block = points[top : top + 4096].astype(float)
        if issparse(block):
            total += (norms - 2 * (block @ centres.T)).min(axis=1).sum() + (block.data**2).sum()
        elif block.shape[1] > 100:
            total += ((block - centres[(norms - 2 * (block @ centres.T)).argmin(axis=1)]) ** 2).sum()
        else:
            total += cdist(block, centres, "sqeuclidean").min(axis=1).sum()
    return float(total)


def uniform_start(points: np.ndarray, k: int, seed: int) -> np.ndarray:
    """The BDCA+ paper's start: centres drawn uniformly in the points' bounding box."""
    return np.random.default_rng(seed).uniform(points.min(axis=0), points.max(axis=0), (k, points.shape[1]))
