"""Kinds of points, each made from a generator and a shape, for the suites that look for cliffs."""

import gzip
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import sparse

FASHION = Path("/usr/share/datasets/fashion-mnist/train-images-idx3-ubyte.gz")  # Debian's dataset-fashion-mnist


def blobs(rng: Generator, n: int, d: int, groups: int = 20) -> np.ndarray:
    return rng.normal(size=(n, d)) + 4 * rng.normal(size=(groups, d))[rng.integers(groups, size=n)]


def uneven_blobs(rng: Generator, n: int, d: int) -> np.ndarray:
    """Sizes over three orders and widths over two."""
    shares = 10 ** rng.uniform(0, 3, 60)
    group = rng.choice(60, n, p=shares / shares.sum())
    return rng.normal(size=(n, d)) * 10 ** rng.uniform(-2, 0, (60, 1))[group] + 5 * rng.normal(size=(60, d))[group]


def outliers(rng: Generator, n: int, d: int) -> np.ndarray:
    points = blobs(rng, n, d)
    points[rng.integers(n, size=3), rng.integers(d, size=3)] = 1e12, -1e8, 1e4
    return points


def ratings(rng: Generator, n: int, d: int) -> np.ndarray:
    return np.clip(np.round(3.5 + rng.normal(size=(n, 1)) + 0.7 * rng.normal(size=(n, d))), 1, 5)


def one_hot(rng: Generator, n: int, d: int) -> np.ndarray:
    return np.eye(d)[rng.integers(d, size=n)]


def words(rng: Generator, n: int, d: int) -> Any:
    """Counts of 30 words a row, half from a common Zipf law and half from that of one of 25 topics."""
    ranks = (d ** rng.random((n, 30))).astype(np.int32) - 1
    columns = (ranks + (np.arange(30) % 2) * rng.integers(d, size=25)[rng.integers(25, size=(n, 1))]) % d
    counts = sparse.csr_matrix((np.ones(30 * n), columns.ravel(), np.arange(0, 30 * n + 1, 30)), (n, d))
    counts.sum_duplicates()
    return counts


def tf_idf(rng: Generator, n: int, d: int) -> Any:
    """Unit rows of about 100 words, from a common Zipf law and from two of 300 topics of uneven popularity."""
    from sklearn.feature_extraction.text import TfidfTransformer

    rows = np.repeat(np.arange(n), np.maximum(5, rng.lognormal(np.log(100), 0.6, n)).astype(int))
    ranks, source = (d ** rng.random(len(rows))).astype(np.int64) - 1, rng.random(len(rows))
    popularity = 1 / np.arange(3, 303)
    topics = rng.choice(300, (n, 2), p=popularity / popularity.sum())[rows, (source < 0.1).astype(int)]
    columns = (ranks + rng.integers(d, size=300)[topics] * (source < 0.4)) % d
    return TfidfTransformer().fit_transform(sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), (n, d)))


def hashed(rng: Generator, n: int, d: int) -> Any:
    """Thirty entries a row in columns drawn uniformly, as from feature hashing."""
    table = sparse.csr_matrix((rng.random(30 * n), rng.integers(d, size=30 * n), np.arange(0, 30 * n + 1, 30)), (n, d))
    table.sum_duplicates()
    return table


def embeddings(rng: Generator, n: int, d: int) -> np.ndarray:
    """Unit vectors about 300 topics, with a spectrum that decays, in single precision."""
    points = rng.standard_normal((n, d), np.float32)
    points += rng.standard_normal((300, d), np.float32)[rng.integers(300, size=n)]
    turn = np.linalg.qr(rng.normal(size=(d, d)))[0] / np.sqrt(np.arange(1, d + 1))[:, None]
    points = points @ turn.astype(np.float32)
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def patches(rng: Generator, n: int) -> np.ndarray:
    """Squares of 8 x 8 colour pixels from scikit-learn's two photographs, normalised in brightness and contrast."""
    from sklearn.datasets import load_sample_images

    windows = np.lib.stride_tricks.sliding_window_view(np.array(load_sample_images().images), (8, 8), axis=(1, 2))
    points = windows[tuple(rng.integers(windows.shape[:3], size=(n, 3)).T)].reshape(n, -1).astype(np.float32)
    return (points - points.mean(axis=1, keepdims=True)) / np.sqrt(points.var(axis=1, keepdims=True) + 10)


def fashion() -> np.ndarray:
    return np.frombuffer(gzip.decompress(FASHION.read_bytes()), np.uint8, offset=16).reshape(-1, 784).astype(np.float32)


KINDS: dict[str, Callable[[Generator, int, int], Any]] = {
    "blobs": blobs,
    "uneven blobs": uneven_blobs,
    "noise": lambda rng, n, d: rng.normal(size=(n, d)),
    "Pareto": lambda rng, n, d: rng.pareto(0.5, (n, d)),
    "mild Pareto": lambda rng, n, d: rng.pareto(2.0, (n, d)),
    "log-normal": lambda rng, n, d: rng.lognormal(0, 1.5, (n, d)),
    "Zipf": lambda rng, n, d: rng.zipf(1.8, (n, d)).astype(float),
    "Poisson": lambda rng, n, d: rng.poisson(20, (n, d)).astype(float),
    "ratings": ratings,
    "one-hot": one_hot,
    "binary": lambda rng, n, d: (rng.random((n, d)) < rng.random(d) / 2).astype(float),
    "outliers": outliers,
    "walk": lambda rng, n, d: rng.normal(size=(n, d)).cumsum(axis=0),
    "embeddings": embeddings,
    "words": words,
    "tf-idf": tf_idf,
    "hashed": hashed,
}
