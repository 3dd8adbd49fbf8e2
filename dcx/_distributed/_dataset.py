"""A Dask array of points, as the solver sees it: a summary, and a model at any centres."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from dcx._common.points import check_spread
from dcx._common.validation import FloatArray, aligned, as_floats
from dcx._core.objectives.clustering.summary import cells_needed
from dcx._distributed import _tasks, is_dask
from dcx._distributed._rounds import on_chunks, run_round

# The band is at most this share of the points, and this many numbers.
BAND_SHARE = 1 / 16
BAND_VALUES = 2**21


class RoundResult(NamedTuple):
    """Weighted points whose clustering value changes as that of the data, while no centre moves by over `exact`."""

    value: float  # of the data, at the centres asked for
    points: FloatArray
    weights: FloatArray
    exact: float


class Dataset:
    """Surveys the points in one round, which also refuses those that cannot be clustered."""

    def __init__(self, points: Any, k: int, weights: Any, name: str, weights_name: str) -> None:
        self.points, self.weights = align(as_rows(points, name), weights, weights_name)
        rows, d = self.points.shape
        size = cells_needed(k, d)
        look = partial(
            _tasks.survey, size=size, total_rows=None if np.isnan(rows) else rows, n_chunks=self.points.numblocks[0]
        )
        survey = run_round(on_chunks(look, self.points, self.weights), partial(_tasks.merge_surveys, size=size))
        if fault := survey.fault:
            raise ValueError(
                f"{weights_name if fault.in_weights else name} must {fault.rule}, but row {fault.row}, in chunk "
                f"{fault.chunk}, holds {fault.value}"
            )
        if survey.rows == 0:
            raise ValueError(f"{name} is empty: it has no rows")
        if survey.counted == 0:
            raise ValueError(f"{weights_name} must not be all zero")
        self.rows, self.count, self.mean = survey.rows, survey.counted, aligned(survey.mean)
        self.variance = survey.scatter / survey.counted
        check_spread(self.variance, survey.cells, name)
        self.cells, self.masses = aligned(survey.cells), survey.masses / survey.masses.max()
        self.total_weight = float(survey.masses.sum())

    def model(self, centres: FloatArray, banded: bool, goes_on: Callable[[], bool] | None) -> RoundResult | None:
        """One round at these centres; None if `goes_on` turns false first."""
        share = min(BAND_SHARE, BAND_VALUES / (self.count * (centres.shape[1] + 1))) if banded else 0.0
        assign = partial(_tasks.sums, centres=centres, band_share=share)
        sums = run_round(on_chunks(assign, self.points, self.weights), _tasks.merge_sums, goes_on)
        if sums is None:
            return None
        filled = sums.masses > 0
        means = centres[filled] + sums.offsets[filled] / sums.masses[filled, None]
        weights = np.concatenate([sums.masses[filled], sums.band_weights])
        # Two centres that each move by half a point's margin can bring it to a tie.
        return RoundResult(
            sums.squares / self.total_weight,
            np.concatenate([means, sums.band]),
            weights / weights.max(),
            sums.margin / 2,
        )


def as_rows(points: Any, name: str) -> Any:
    """A Dask array whose chunks hold whole rows."""
    array = _as_array(points, name)
    if not isinstance(array, da.Array):
        raise TypeError(f"{name} must be a Dask array or data frame, not {type(points).__name__}")
    if array.ndim != 2:
        raise ValueError(f"{name} must have 2 dimensions, one row a point, but has shape {array.shape}")
    if array.dtype.kind not in "fiub":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    if np.isnan(array.shape[1]):
        raise ValueError(f"{name} has an unknown number of columns: call its compute_chunk_sizes() first")
    if array.shape[1] == 0:
        raise ValueError(f"{name} is empty: it has no columns")
    return array if array.numblocks[1] == 1 else array.rechunk({1: -1})


def _as_array(data: Any, name: str) -> Any:
    """A Dask data frame or series as an array of numbers, in which a missing value is NaN."""
    if not hasattr(data, "to_dask_array"):
        return data
    types = []
    for column, dtype in data.dtypes.items() if data.ndim == 2 else [(data.name, data.dtype)]:
        held = dtype.categories.dtype if hasattr(dtype, "categories") else dtype
        if held.kind not in "fiub":
            raise TypeError(f"{name} must hold real numbers, but its column {column!r} holds {dtype}")
        types.append(getattr(held, "numpy_dtype", held))
    # Left to itself, pandas makes an array of objects from mixed or nullable columns.
    return data.astype(np.float32 if types and np.result_type(*types) == np.float32 else np.float64).to_dask_array()


def align(points: Any, weights: Any, name: str) -> tuple[Any, Any]:
    """The points, and their weights (or None) in the same chunks."""
    if weights is None:
        return points, None
    if is_dask(weights):
        weights = _as_array(weights, name)
    elif np.ndim(weights) == 0:
        return points, da.zeros_like(points[:, 0], dtype=float) + float(as_floats(weights, name))
    else:
        weights = da.from_array(as_floats(weights, name, ndim=1), chunks=-1, name=False)
    if weights.ndim != 1 or weights.dtype.kind not in "fiub":
        raise ValueError(f"{name} must be a vector of real numbers, but has shape {weights.shape} and {weights.dtype}")
    unknown = np.isnan([len_of(points), len_of(weights)])
    if unknown.all() and points.numblocks[0] == weights.numblocks[0]:
        return points, weights
    points, weights = (
        array.copy().compute_chunk_sizes() if np.isnan(len_of(array)) else array for array in (points, weights)
    )
    if len(weights) != len(points):
        raise ValueError(f"{name} has {len(weights)} entries, but there are {len(points)} points")
    return points, weights.rechunk((points.chunks[0],))


def len_of(array: Any) -> float:
    """The number of rows, or NaN if it is unknown."""
    return array.shape[0]
