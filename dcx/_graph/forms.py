"""A quadratic form as a weighted sum of squares."""

from typing import Any

import numpy as np
from scipy import sparse

from dcx._common.validation import FloatArray

_SPARSE_SHARE = 1 / 8
_EVEN = 16  # the ratio of units up to which a form is taken as it is
_BALANCING_PASSES = 6


def as_squares(Q: Any) -> tuple[FloatArray, Any]:
    """Weights w, none zero, and rows R such that Q = R' diag(w) R."""
    n = Q.shape[0]
    if sparse.issparse(Q) and Q.nnz < _SPARSE_SHARE * n * n:
        weights, rows = _by_pairs(Q)
        if (weights > 0).all() or (units := _units(sparse.csr_array(Q))) is None:
            return weights, rows
        shrink = sparse.diags_array(1 / units)
        weights, rows = _by_pairs(shrink @ Q @ shrink)
        return weights, rows @ sparse.diags_array(units)
    dense = Q.toarray() if sparse.issparse(Q) else np.asarray(Q, float)
    sign = -1.0 if dense.trace() < 0 else 1.0
    try:
        return np.full(n, sign), np.linalg.cholesky(sign * dense).T
    except np.linalg.LinAlgError:
        units = np.ones(n) if (found := _units(dense)) is None else found
    weights, vectors = np.linalg.eigh(dense / units / units[:, None])
    vectors[(np.abs(vectors) < n * np.finfo(float).eps) | (np.abs(dense).sum(axis=1, keepdims=True) == 0)] = 0
    kept = np.abs(weights) > 4 * n * np.finfo(float).eps * np.abs(weights).max()
    return weights[kept], vectors.T[kept] * units


def _by_pairs(Q: Any) -> tuple[FloatArray, Any]:
    # 2 q y_i y_j = |q| (y_i + sign(q) y_j)^2 - |q| y_i^2 - |q| y_j^2
    n, upper = Q.shape[0], sparse.triu(Q, 1, format="coo")
    sizes, pairs = np.abs(upper.data), np.arange(upper.nnz)
    own = Q.diagonal() - np.bincount(upper.row, sizes, n) - np.bincount(upper.col, sizes, n)
    own[np.abs(own) <= 1e-15 * np.abs(Q.diagonal())] = 0
    places = np.r_[pairs, pairs, upper.nnz + np.arange(n)], np.r_[upper.row, upper.col, np.arange(n)]
    entries = np.r_[np.ones(upper.nnz), np.sign(upper.data), np.ones(n)]
    weights, rows = np.r_[sizes, own], sparse.csr_array((entries, places), shape=(upper.nnz + n, n))
    return weights[weights != 0], rows[np.flatnonzero(weights)]


def _units(Q: Any) -> FloatArray | None:
    """Powers of two u such that Q / uu' has rows of like size; None if Q has.

    Squares of both signs cancel, and in uneven units the rounding of the large entries would swamp the small ones.
    """
    squares, units = Q * Q, np.sqrt(np.abs(Q.diagonal()))
    units[units == 0] = units.max() or 1.0
    with np.errstate(all="ignore"):
        for _ in range(_BALANCING_PASSES):
            lengths = np.sqrt(squares @ units**-2) / units
            units *= np.sqrt(np.where((lengths > 0) & (lengths < np.inf), lengths, 1.0))
    return None if units.max() <= _EVEN * units.min() else np.exp2(np.round(np.log2(units)))
