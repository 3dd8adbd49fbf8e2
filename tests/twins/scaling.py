"""Multidimensional scaling from its definitions, on square matrices."""

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.spatial.distance import pdist


def distances(x):
    return np.linalg.norm(x[:, None] - x[None], axis=2)


def stress(x, targets, weights=1.0):
    return float(np.triu(weights * (targets - distances(x)) ** 2, 1).sum())


def slope(x, v, targets, weights=1.0):
    """The directional derivative. A pair that coincides parts at its relative speed."""
    gap = distances(x)
    rates = np.einsum("ija,ija->ij", x[:, None] - x[None], v[:, None] - v[None]) / np.where(gap > 0, gap, 1)
    return float(np.triu(2 * weights * (gap - targets) * np.where(gap > 0, rates, distances(v)), 1).sum())


def gradient(x, targets, weights=1.0):
    gap = distances(x)
    factors = 2 * weights * (gap - targets) / np.where(gap > 0, gap, np.inf)
    return (factors[:, :, None] * (x[:, None] - x[None])).sum(axis=1)


def smacof_step(x, targets):
    """The Guttman transform."""
    gap = distances(x)
    ratios = targets / np.where(gap > 0, gap, np.inf)
    return (np.diag(ratios.sum(axis=1)) - ratios) @ x / len(x)


def classical(targets, dim):
    centring = np.eye(len(targets)) - 1 / len(targets)
    values, vectors = np.linalg.eigh(-centring @ targets**2 @ centring / 2)
    return vectors[:, ::-1][:, :dim] * np.sqrt(np.maximum(values[::-1][:dim], 0))


def least_on_a_grid(anchors, targets, weights=1.0, size=201):
    """The least stress of one object against fixed anchors in the plane."""
    ticks = np.linspace(-1, 1, size) * (np.abs(anchors).max() + targets.max())
    grid = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 1, 2)
    return float((weights * (targets - np.linalg.norm(grid - anchors, axis=2)) ** 2).sum(axis=1).min())


def random_problem(rng, n, weighted=False, features=6):
    """Square dissimilarities and weights (or None), a fifth of them zero."""
    targets = distances(rng.normal(size=(n, features)))
    weights = np.triu(rng.uniform(0.1, 2, (n, n)) * (rng.random((n, n)) > 0.2), 1)
    weights[np.arange(n - 1), np.arange(1, n)] = 1
    return targets, weights + weights.T if weighted else None


def ordinal_stress(x, targets, weights=None):
    """The raw stress and Stress-1 of non-metric scaling, by SciPy's isotonic regression. Both tables are condensed."""
    weights = np.ones(len(targets)) if weights is None else weights
    gaps, targets, weights = pdist(x)[weights > 0], targets[weights > 0], weights[weights > 0]
    level = np.unique(targets, return_inverse=True)[1]
    totals = np.bincount(level, weights)
    disparities = isotonic_regression(np.bincount(level, weights * gaps) / totals, weights=totals).x[level]
    disparities *= np.sqrt(weights.sum() / (weights @ disparities**2))
    raw = weights @ (gaps - disparities) ** 2
    return raw, np.sqrt(raw / (weights @ gaps**2))
