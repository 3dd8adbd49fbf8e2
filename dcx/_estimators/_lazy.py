"""What `KMeans` says about the rows of a Dask array. Labels and distances come back as lazy Dask arrays."""

from typing import Any

import numpy as np

from dcx._common.points import check_finite, float_type, nearest
from dcx._common.validation import FloatArray
from dcx._distributed._dataset import align
from dcx._distributed._tasks import as_dense
from dcx._estimators._centres import to_centres


def labels(points: Any, centres: FloatArray) -> Any:
    """The index of each row's nearest centre."""
    return points.map_blocks(_labels, centres=_frozen(centres), drop_axis=1, meta=np.empty(0, np.int32))


def distances(points: Any, centres: FloatArray) -> Any:
    """The distance from each row to each centre."""
    meta: Any = np.empty((0, 0), float_type(points.dtype))
    chunks = (points.chunks[0], (len(centres),))
    return points.map_blocks(_distances, centres=_frozen(centres), chunks=chunks, meta=meta)


def inertia(points: Any, centres: FloatArray, sample_weight: Any) -> float:
    """The weighted sum of squared distances from the rows to their nearest centres."""
    points, weights = align(points, sample_weight, "sample_weight")
    squares = points.map_blocks(_squares, centres=_frozen(centres), drop_axis=1, meta=np.empty(0))
    if weights is not None:
        squares = squares.map_blocks(_weigh, weights, meta=np.empty(0))
    return float(squares.sum().compute())


def _frozen(centres: FloatArray) -> FloatArray:
    """A copy for the graph, which is computed later, when the user may have changed the original."""
    return np.array(centres, np.float64, order="C")


def _checked(chunk: Any, block_id: tuple[int, ...]) -> Any:
    table = as_dense(chunk)
    check_finite(table, f"chunk {block_id[0]} of X")
    return table


def _labels(chunk: Any, centres: FloatArray, block_id: tuple[int, ...]) -> Any:
    return nearest(_checked(chunk, block_id), centres, n_threads=1).labels


def _squares(chunk: Any, centres: FloatArray, block_id: tuple[int, ...]) -> FloatArray:
    return nearest(_checked(chunk, block_id), centres, n_threads=1).squares


def _distances(chunk: Any, centres: FloatArray, block_id: tuple[int, ...]) -> Any:
    table = _checked(chunk, block_id)
    return to_centres(table, centres) if len(table) else np.empty((0, len(centres)), table.dtype)


def _weigh(squares: FloatArray, weights: Any) -> FloatArray:
    if len(weights) != len(squares) or not ((weights >= 0) & (weights < np.inf)).all():
        raise ValueError("sample_weight must hold one finite weight for each row of X, and none that is negative")
    return squares * weights
