"""Tables of points, checked and handed to the compiled code without a copy wherever their layout allows."""

import mmap
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import issparse

from dcx._common.threads import as_threads
from dcx._common.validation import FloatArray, aligned, as_floats, refuse_masked
from dcx._core.objectives.clustering.assignment import assign
from dcx._core.objectives.clustering.points import Points
from dcx._core.runtime.context import Context

MAX_SPARSE_COLUMNS = 2**31 - 1
MAX_VARIANCE = 1e280
_BLOCK_VALUES = 2**18


class Assignment(NamedTuple):
    """Each point's nearest centre and squared distance to it; each cluster's weight and sum of (point - centre)."""

    labels: NDArray[np.int32]
    squares: FloatArray
    masses: FloatArray | None
    offsets: FloatArray | None


def float_type(dtype: np.dtype[Any]) -> type:
    """The precision in which points of this type are clustered."""
    return np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64


def as_table(points: Any, name: str) -> Any:
    """Convert to a C-contiguous array or a canonical CSR matrix, of float32 or float64. Entries are not read."""
    refuse_masked(points, name)
    if issparse(points):
        table = points
    else:
        try:
            table = np.asarray(points)
        except ValueError as error:
            raise ValueError(f"{name} must be a rectangular array of real numbers: {error}") from None
    if table.dtype.kind not in "fiub":
        if issparse(table):
            raise TypeError(f"{name} must hold real numbers, not {table.dtype}")
        table = as_floats(table, name, finite=False)
    if table.ndim != 2:
        raise ValueError(f"{name} must have 2 dimensions, one row a point, but has shape {table.shape}")
    dtype = float_type(table.dtype)
    if not issparse(table):
        return aligned(table, dtype)

    if table.shape[1] > MAX_SPARSE_COLUMNS:
        raise ValueError(f"{name} has {table.shape[1]} columns, and the limit is {MAX_SPARSE_COLUMNS}")
    table = table.tocsr()
    table = type(table)((table.data, table.indices, table.indptr), table.shape)  # the check may alter its object
    try:
        table.check_format(full_check=True)
    except ValueError as error:
        raise ValueError(f"{name} is not a valid sparse matrix: {error}") from None
    if not table.has_canonical_format:
        table = table.astype(dtype, copy=True)
        table.sum_duplicates()
    return table.astype(dtype, copy=False)


def as_weights(weights: ArrayLike, count: int, name: str) -> FloatArray:
    """Check that there is a weight for each point, that none is negative and that some are positive."""
    array = as_floats(weights, name, ndim=1)
    if len(array) != count:
        raise ValueError(f"{name} has {len(array)} entries, but there are {count} points")
    if (array < 0).any():
        row = int(np.argmax(array < 0))
        raise ValueError(f"{name} must not be negative, but {name}[{row}] is {array[row]}")
    if not array.any():
        raise ValueError(f"{name} must not be all zero")
    return array


def compile_points(table: Any, weights: FloatArray | None, name: str) -> Points:
    """Survey a table, refuse entries that cannot be clustered, drop the rows of zero weight and merge equal ones."""
    rows = None
    if weights is not None:
        weights = weights / weights.max()
        if not weights.all():
            check_finite(table, name)
            rows = np.flatnonzero(weights)
            weights = weights[rows]
        if weights.min() == 1:
            weights = None
    context = Context(as_threads(None))
    points = Points(context, table, rows, weights, mapped=_is_mapped(table))
    if not points.variance < MAX_VARIANCE:
        check_finite(table, name)
    check_spread(points.variance, table, name)
    return points.merged(context)


def check_spread(variance: float, table: Any, name: str) -> None:
    """Refuse finite points whose squared distances leave the range of floats. `table` holds them, or a summary."""
    if not variance < MAX_VARIANCE:
        raise ValueError(f"{name} spreads too widely: its squared distances overflow. Scale it down")
    if variance < 1 / MAX_VARIANCE and 0 < (table.max(axis=0) - table.min(axis=0)).max() < 1e-130:
        raise ValueError(f"{name} spreads too little: its squared distances underflow. Scale it up")


def check_finite(table: Any, name: str) -> None:
    """Raise an error that names the first row with NaN or infinity, if there is one."""
    values = table.data if issparse(table) else table.reshape(-1)
    for begin in range(0, len(values), _BLOCK_VALUES):
        good = np.isfinite(values[begin : begin + _BLOCK_VALUES])
        if not good.all():
            at = begin + int(np.argmin(good))
            row = np.searchsorted(table.indptr, at, side="right") - 1 if issparse(table) else at // table.shape[1]
            raise ValueError(f"{name} must not hold NaN or infinity, but row {row} holds {values[at]}")


def _is_mapped(table: Any) -> bool:
    while isinstance(table, np.ndarray):
        table = table.base
    return isinstance(table.obj if isinstance(table, memoryview) else table, mmap.mmap)


def nearest(
    points: Any,
    centres: ArrayLike,
    weights: FloatArray | None = None,
    *,
    tally: bool = False,
    n_threads: int | None = None,
) -> Assignment:
    """Assign points to centres in one pass, exactly. A row with NaN or infinity gets a distance that is not finite.

    Weights, which may be zero, enter only the clusters' sums, and those are found only with `tally`.
    """
    table = as_table(points, "points")
    centres = as_floats(centres, "centres", ndim=2)
    if len(centres) == 0 or centres.shape[1] != table.shape[1]:
        raise ValueError(f"centres has shape {centres.shape}, but the points have {table.shape[1]} coordinates")
    if table.shape[0] == 0:
        sums = (np.zeros(len(centres)), np.zeros_like(centres)) if tally else (None, None)
        return Assignment(np.empty(0, np.int32), np.empty(0), *sums)
    if weights is not None:
        weights = aligned(weights)
    context = Context(as_threads(n_threads))
    return Assignment(*assign(context, Points(context, table, None, weights, centres), centres, tally))
