"""What `KMeans` does with fitted centres: measure the distances to them, and number them after their starts."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array, issparse

from dcx._common.points import as_table, nearest
from dcx._common.validation import FloatArray, as_floats

BLOCK_VALUES = 2**19  # in a temporary array, which then stays in the cache
# An expanded square below this share of its terms has lost six digits, and is formed again from differences.
CANCELLED = 1e-6
EXACT_MATCHING = 1024  # centres; the exact method holds the square of their number, and may take its cube in time


def to_centres(X: Any, centres: ArrayLike) -> NDArray[Any]:
    """The Euclidean distance from each row of X, dense or sparse, to each centre, in the precision of X."""
    table, centres = as_table(X, "X"), as_floats(centres, "cluster_centers_", ndim=2)
    if len(centres) == 0 or centres.shape[1] != table.shape[1]:
        raise ValueError(f"cluster_centers_ has shape {centres.shape}, but X has {table.shape[1]} features")
    sparse = issparse(table)
    middle = 0.0 if sparse else np.median(centres, axis=0)  # an offset would cost the expanded square its digits
    centred = centres - middle
    factors, centre_norms = np.ascontiguousarray(-2 * centred.T), _squared_norms(centred)
    subtrahends = None
    distances = np.empty((table.shape[0], len(centres)), table.dtype)
    step = max(BLOCK_VALUES // (len(centres) + (0 if sparse else table.shape[1])), 16)
    for top in range(0, table.shape[0], step):
        block = table[top : top + step]
        rows = csr_array(block, dtype=float) if sparse else block - middle
        squares, norms = rows @ factors, _squared_norms(rows)[:, None]
        squares += norms
        squares += centre_norms
        # A square can be small only where the two norms are alike, so the row's stands for both.
        doubtful = np.flatnonzero(squares <= 2 * CANCELLED * norms)
        if subtrahends is None and doubtful.size:
            subtrahends = csr_array(centres) if sparse else centres
        pairs = max(BLOCK_VALUES // table.shape[1], 256)
        for first in range(0, doubtful.size, pairs):
            i, j = np.divmod(doubtful[first : first + pairs], len(centres))
            squares[i, j] = _squared_norms((rows if sparse else block)[i] - subtrahends[j])  # type: ignore[index]
        np.sqrt(squares, out=distances[top : top + step], casting="same_kind")
    return distances


def match(starts: FloatArray, centres: FloatArray) -> NDArray[np.intp]:
    """The order in which the centres lie nearest to the starts, one to each, by the sum of squared distances.

    Of very many, those that are each other's nearest are paired first, and the rest a block at a time.
    """
    order = np.arange(len(centres))
    free_starts, free_centres = order.copy(), order.copy()
    while len(free_starts) > EXACT_MATCHING:
        wanted = nearest(starts[free_starts], centres[free_centres]).labels
        mutual = nearest(centres[free_centres], starts[free_starts]).labels[wanted] == np.arange(len(wanted))
        order[free_starts[mutual]] = free_centres[wanted[mutual]]
        free_starts, free_centres = free_starts[~mutual], np.delete(free_centres, wanted[mutual])
        if mutual.mean() < 0.1:  # the starts say too little to be worth more passes
            break
    for first in range(0, len(free_starts), EXACT_MATCHING):
        rows, columns = free_starts[first : first + EXACT_MATCHING], free_centres[first : first + EXACT_MATCHING]
        costs = to_centres(starts[rows], centres[columns]) ** 2
        order[rows] = columns[linear_sum_assignment(np.minimum(costs, np.finfo(float).max / len(rows)))[1]]
    return order


def _squared_norms(rows: Any) -> FloatArray:
    return np.ravel(rows.multiply(rows).sum(axis=1)) if issparse(rows) else np.einsum("ij,ij->i", rows, rows)
