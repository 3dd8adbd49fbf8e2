"""Dissimilarities between rows of features, a block at a time, so that no square matrix is ever held."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse
from sklearn.metrics.pairwise import pairwise_distances

from dcx._common.validation import FloatArray, aligned
from dcx._core.objectives.scaling.euclidean import distances
from dcx._core.runtime.context import Context
from dcx.problems._pair_table import RANGE, allocate_pairs, rounding_share

Metric: TypeAlias = str | Callable[..., float]

BLOCK_VALUES = 2**20  # dissimilarities that are held at a time, where no table is
_BLOCK_ROWS = 64


def fix_parameters(X: Any, metric: Metric, parameters: dict[str, Any] | None) -> dict[str, Any]:
    """Add the parameters that a metric would take from its data, so that every block, and new data, uses the same."""
    fixed = dict(parameters or {})
    if metric == "seuclidean" and "V" not in fixed and not issparse(X):
        fixed["V"] = np.var(X, axis=0, ddof=1, dtype=float)
    if metric == "mahalanobis" and "VI" not in fixed and not issparse(X):
        fixed["VI"] = np.linalg.inv(np.atleast_2d(np.cov(X.T))).T
    return fixed


class Measure(NamedTuple):
    """A metric with its parameters. Rows are dense, or CSR."""

    metric: Metric
    parameters: dict[str, Any]
    n_threads: int

    def within(self, X: Any) -> FloatArray:
        """The condensed dissimilarities among the rows of X."""
        n = X.shape[0]
        condensed = allocate_pairs(n)
        if self._is_euclidean and not issparse(X):
            distances(Context(self.n_threads), aligned(X), None, condensed)
            return condensed
        filled = 0
        for top in range(0, n - 1, _BLOCK_ROWS):
            block = self.between(X[top : top + _BLOCK_ROWS], X[top:])
            pairs = block[np.arange(len(block))[:, None] < np.arange(n - top)]
            condensed[filled : filled + pairs.size] = pairs
            filled += pairs.size
        return condensed

    def between(self, A: Any, B: Any) -> FloatArray:
        """The dissimilarity from each row of A to each row of B."""
        if self._is_euclidean and not issparse(A) and not issparse(B):
            block = np.empty((len(A), len(B)))
            distances(Context(self.n_threads), aligned(A), aligned(B), block)
            return block
        block = np.ascontiguousarray(pairwise_distances(A, B, metric=self.metric, **self.parameters), float)
        if np.isnan(block).any():
            raise ValueError(
                f"metric={self.metric!r} gives NaN for some rows of X, such as rows that are zero or constant"
            )
        block[(block < 0) & (block > -1e-12)] = 0  # one minus a correlation that was rounded up
        if not 0 <= block.min() <= block.max() <= RANGE:
            wrong = block.min() if block.min() < 0 else block.max()
            raise ValueError(
                f"metric={self.metric!r} gives {wrong} for some rows of X, but dissimilarities must be finite and "
                f"not negative, and at most {RANGE:g}"
            )
        return block

    def parts_copies(self, X: Any, rows: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Whether each of these rows lies at a distance from a copy of itself, as a zero row does by its cosine."""
        parted = np.zeros(len(rows), bool)
        for top in range(0, 0 if self._is_euclidean else len(rows), _BLOCK_ROWS):
            some = rows[top : top + _BLOCK_ROWS]
            block = self.between(X[some], X[np.append(some, np.arange(min(X.shape[0], _BLOCK_ROWS)))])
            parted[top : top + _BLOCK_ROWS] = block.diagonal() > rounding_share(X.dtype) * block.max()
        return parted

    @property
    def _is_euclidean(self) -> bool:
        return self.metric in ("euclidean", "l2") and not self.parameters
