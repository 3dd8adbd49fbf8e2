"""The rays of {w >= 0, Kw >= 0}: what is left of a feasible cone once its independent rows are eliminated."""

from math import prod

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dcx._common.validation import FloatArray
from dcx._core.runtime.context import Context
from dcx.cones._generators import TooManyRays, enumerate_cone, most_rays

#: How many times fewer rays than the upper bound theorem allows a cone may have, and still be tried. Many rows in few
#: variables can share their rays to an extreme degree, as at the vertex of a cross-polytope; a few long rows cannot.
TALL_MARGIN = 10**10
WIDE_MARGIN = 10**3

#: The rays are dense while they are enumerated. This many entries is 256 MiB.
MAX_ENTRIES = 2**25

#: The relative error that elimination may have left in K.
ERROR = 2e-14

#: Every integer up to 16 divides it.
DENOMINATOR = 720720


def list_rays(
    matrix: FloatArray, max_rays: int, context: Context
) -> tuple[NDArray[np.intp], NDArray[np.intp], FloatArray] | None:
    """The rays as compressed rows; None if they are more than `max_rays`, or if the solve was stopped."""
    lengths, columns, weights = [np.zeros(1, np.intp)], [], []
    for block_rows, block_columns in _blocks(matrix != 0):
        rays = _enumerate(matrix[np.ix_(block_rows, block_columns)], max_rays, context)
        if rays is None:
            return None
        max_rays -= len(rays)
        lengths.append(np.count_nonzero(rays, axis=1))
        columns.append(block_columns[rays.nonzero()[1]])
        weights.append(rays[rays != 0])
    return np.concatenate(lengths).cumsum(dtype=np.intp), np.concatenate(columns), np.concatenate(weights)


def _blocks(pattern: NDArray[np.bool_]) -> list[tuple[NDArray[np.intp], NDArray[np.intp]]]:
    """Groups of rows and columns that share nothing with the others. The cone is the product of theirs."""
    height, width = pattern.shape
    if pattern.all(axis=0).any():
        return [(np.arange(height), np.arange(width))]
    rows, columns = pattern.nonzero()
    graph = coo_array((np.ones(rows.size), (rows, height + columns)), shape=(height + width,) * 2)
    count, labels = connected_components(graph, directed=False)
    return [(np.flatnonzero(labels[:height] == k), np.flatnonzero(labels[height:] == k)) for k in range(count)]


def _enumerate(block: FloatArray, max_rays: int, context: Context) -> FloatArray | None:
    width = block.shape[1]
    max_rays = min(max_rays, MAX_ENTRIES // width)
    if max_rays < width or _is_hopeless(block, max_rays):
        return None
    rows, exact = _safe_rows(block)
    try:
        cone = enumerate_cone(-np.vstack([np.eye(width), rows]), None, max_rays=max_rays, context=context)
    except TooManyRays:
        return None
    if cone is None:
        return None
    rays = np.where(cone.rays > ERROR, cone.rays, 0.0)
    if not exact:
        # Widening splits a degenerate ray into near copies.
        rays = rays[np.sort(np.unique(rays.round(11), axis=0, return_index=True)[1])]
    return rays


def _is_hopeless(block: FloatArray, max_rays: int) -> bool:
    """A guess that the rays are too many. To learn it by enumerating can take longer than a hundred solves."""
    height, width = block.shape
    most = most_rays(width, width + height)
    # A ray picks terms of each row to balance, so short rows keep the rays few whatever the bound.
    choices = prod(np.maximum((block > 0).sum(axis=1), (block < 0).sum(axis=1)).tolist())
    is_wide = width > 2 * height and choices > 100 * max_rays
    return most > (WIDE_MARGIN if is_wide else TALL_MARGIN) * max_rays


def _safe_rows(block: FloatArray) -> tuple[FloatArray, bool]:
    """Rows fit for exact arithmetic, and whether they are the true ones.

    Rounding could tilt two opposite rows against each other, and so lose half of the face between them. Rows that
    are small fractions are therefore restored, and any others widened by their error.
    """
    sizes = np.abs(block)
    scaled = block / np.where(sizes > 0, sizes, np.inf).min(axis=1, keepdims=True) * DENOMINATOR
    whole = scaled.round()
    if np.abs(whole).max() < 1e10 and (np.abs(scaled - whole) <= ERROR * np.abs(whole)).all():
        return whole / np.gcd.reduce(whole.astype(np.int64), axis=1, keepdims=True), True
    return block + ERROR * sizes.max(axis=0) * (sizes > 0), False
