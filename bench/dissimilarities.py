"""The data of the scaling suites."""

from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.spatial.distance import pdist, squareform
from sklearn import datasets
from sklearn.metrics import euclidean_distances
from sklearn.preprocessing import scale

from dcx._common.validation import FloatArray


def digits(count: int) -> FloatArray:
    """Condensed distances between the first images of handwritten digits."""
    return pdist(datasets.load_digits().data[:count])


def tumours() -> FloatArray:
    """Condensed distances between the standardised rows of the Wisconsin breast cancer data."""
    return pdist(scale(datasets.load_breast_cancer().data))


def noise(count: int, seed: int = 0) -> FloatArray:
    """A uniformly random table."""
    return np.random.default_rng(seed).random(count * (count - 1) // 2)


def movielens(data: Path, count: int) -> FloatArray:
    """Condensed distances between the first users' ratings, with zero for a film not rated."""
    users, films, ratings = np.loadtxt(
        data / "movielens" / "ratings.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2)
    ).T
    rows = np.unique(users, return_inverse=True)[1]
    return squareform(
        euclidean_distances(sparse.csr_matrix((ratings, (rows, films.astype(int))))[:count]), checks=False
    )


def relative_stress(x: FloatArray, targets: FloatArray) -> float:
    """The stress over the sum of squared dissimilarities."""
    return float(((pdist(x) - targets) ** 2).sum() / (targets**2).sum())
