"""Dissimilarities between rows of features, a block at a time, so that no square matrix is ever held."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics.pairwise import pairwise_distances

from dcx._common.validation import FloatArray, aligned
from dcx._core.objectives.scaling.euclidean import distances
from dcx._core.runtime.context import Context
from dcx.problems._pair_table import allocate_pairs

Metric: TypeAlias = str | Callable[..., float]

BLOCK_ROWS = 64


def fix_parameters(X: NDArray[Any], metric: Metric, parameters: dict[str, Any] | None) -> dict[str, Any]:
    """Add the parameters that a metric would take from its data, so that every block, and new data, uses the same."""
    fixed = dict(parameters or {})
    if metric == "seuclidean" and "V" not in fixed:
        fixed["V"] = np.var(X, axis=0, ddof=1, dtype=float)
    if metric == "mahalanobis" and "VI" not in fixed:
        fixed["VI"] = np.linalg.inv(np.atleast_2d(np.cov(X.T))).T
    return fixed


def within(X: NDArray[Any], metric: Metric, parameters: dict[str, Any], n_threads: int) -> FloatArray:
    """The condensed dissimilarities among the rows of X."""
    n = len(X)
    condensed = allocate_pairs(n)
    if _is_euclidean(metric, parameters):
        distances(Context(n_threads), aligned(X), None, condensed)
        return condensed
    filled = 0
    for top in range(0, n - 1, BLOCK_ROWS):
        block = between(X[top : top + BLOCK_ROWS], X[top:], metric, parameters, n_threads)
        pairs = block[np.arange(len(block))[:, None] < np.arange(n - top)]
        condensed[filled : filled + pairs.size] = pairs
        filled += pairs.size
    return condensed


def between(A: NDArray[Any], B: NDArray[Any], metric: Metric, parameters: dict[str, Any], n_threads: int) -> FloatArray:
    """The dissimilarity from each row of A to each row of B."""
    if _is_euclidean(metric, parameters):
        block = np.empty((len(A), len(B)))
        distances(Context(n_threads), aligned(A), aligned(B), block)
        return block
    block = np.ascontiguousarray(pairwise_distances(A, B, metric=metric, **parameters), float)
    if np.isnan(block).any():
        raise ValueError(f"metric={metric!r} gives NaN for some rows of X, such as rows that are zero or constant")
    block[(block < 0) & (block > -1e-12)] = 0  # one minus a correlation that was rounded up
    return block


def _is_euclidean(metric: Metric, parameters: dict[str, Any]) -> bool:
    return metric in ("euclidean", "l2") and not parameters
