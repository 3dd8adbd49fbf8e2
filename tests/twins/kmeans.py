"""k-means by its definitions, with the whole table of distances."""

import numpy as np


def squares(points, centres):
    return ((np.asarray(points, float)[:, None, :] - np.asarray(centres, float)[None]) ** 2).sum(axis=2)


def value(points, centres, weights=None):
    return np.average(squares(points, centres).min(axis=1), weights=weights)


def lloyd_step(points, centres, weights=None):
    """Each centre goes to the mean of its points, or stays if it has none."""
    weights = np.ones(len(points)) if weights is None else weights
    labels = squares(points, centres).argmin(axis=1)
    moved = np.array(centres, float)
    for j in np.unique(labels):
        moved[j] = np.average(np.asarray(points, float)[labels == j], axis=0, weights=weights[labels == j])
    return moved


def best_transfer(points, labels):
    """The most that moving one point to another cluster lowers the sum of squares."""
    sizes = np.bincount(labels)
    table = squares(points, [points[labels == j].mean(axis=0) for j in range(len(sizes))])
    rows = np.arange(len(points))
    saved = table[rows, labels] * sizes[labels] / np.maximum(sizes[labels] - 1, 1)
    gains = saved[:, None] - table * sizes / (sizes + 1)
    gains[rows, labels] = 0
    return gains.max()


def optimum_on_a_line(values, k):
    """The least mean square for points on a line, whose best clusters are intervals."""
    values = np.sort(values)
    n = len(values)
    cost = {(i, j): values[i:j].var() * (j - i) for j in range(1, n + 1) for i in range(j)}
    least = [0.0] + [np.inf] * n
    for _ in range(k):
        least = [0.0] + [min(least[i] + cost[i, j] for i in range(j)) for j in range(1, n + 1)]
    return least[n] / n


def blobs(n, d, k, seed=0, spread=3.0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, d)) + spread * rng.normal(size=(k, d))[rng.integers(k, size=n)]


def optimum_of_counts(values, k):
    """As `optimum_on_a_line`, for some hundreds of distinct values: each interval's cost about its own first value."""
    x, counts = np.unique(values, return_counts=True)
    cost = np.full((len(x) + 1, len(x) + 1), np.inf)
    for i in range(len(x)):
        offsets, weights = (x[i:] - x[i]).astype(np.longdouble), counts[i:]
        cost[i, i + 1 :] = np.cumsum(weights * offsets**2) - np.cumsum(weights * offsets) ** 2 / np.cumsum(weights)
    least = cost[0]
    for _ in range(k - 1):
        least = (least[:, None] + cost).min(axis=0)
    return least[-1] / len(values)
