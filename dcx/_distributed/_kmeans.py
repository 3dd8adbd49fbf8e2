"""The methods of `dcx.KMeans` on a Dask array. Labels and distances come back as lazy Dask arrays."""

import time
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted, validate_data

from dcx._distributed import _tasks
from dcx._distributed._clustering import Clustering
from dcx._distributed._dataset import align, as_rows
from dcx._estimators._common import EFFORTS
from dcx._estimators._kmeans import _FAST, _LLOYD, KMeans
from dcx._validation import FloatArray
from dcx.problems._points import check_finite, nearest


class _Fit(Clustering):
    _data_name = "X"
    _weights_name = "sample_weight"

    def _annotate(self, result: Any, objective: Any) -> None:
        if _float_type(self._table) == np.float32:
            objective.round_to_single()
            result.x = result.x.astype(np.float32)
        result.update(fun=objective.f, steps=objective.steps, empty=objective.empty_clusters())


def fit(model: KMeans, X: Any, sample_weight: Any) -> KMeans:
    began = time.perf_counter()
    problem = _Fit(_check_data(model, X, reset=True), model.n_clusters, sample_weight)
    # A round costs far more than an iteration in memory, so `tol` ends BDCA+ too.
    problem._effort, problem._tol = EFFORTS.index(model.effort), model.tol
    dataset = problem._dataset
    best = model._solve(problem, _FAST if model.algorithm == "bdca+" else _LLOYD, dataset.cells, dataset.masses, began)
    model._keep(best, _map_rows(_labels, dataset.points, best.x), dataset.total_weight)
    return model


def predict(model: KMeans, X: Any) -> Any:
    return _map_rows(_labels, _check_data(model, X, reset=False), model.cluster_centers_)


def transform(model: KMeans, X: Any) -> Any:
    points = _check_data(model, X, reset=False)
    return points.map_blocks(
        _distances,
        centres=model.cluster_centers_,
        chunks=(points.chunks[0], (len(model.cluster_centers_),)),
        meta=np.empty((0, 0), _float_type(points)),
    )


def score(model: KMeans, X: Any, sample_weight: Any) -> float:
    points, weights = align(_check_data(model, X, reset=False), sample_weight, "sample_weight")
    squares = _map_rows(_squares, points, model.cluster_centers_, np.float64)
    if weights is not None:
        squares = squares.map_blocks(_weigh, weights, meta=np.empty(0))
    return -float(squares.sum().compute())


def _check_data(model: KMeans, X: Any, reset: bool) -> Any:
    if not reset:
        check_is_fitted(model)
    points = as_rows(X, "X")
    # The empty frame that describes a Dask data frame carries its column names.
    header = X._meta if hasattr(X, "columns") else np.empty((0, points.shape[1]))
    validate_data(model, header, reset=reset, skip_check_array=True)
    return points


def _float_type(points: Any) -> type:
    return np.float32 if points.dtype in (np.float16, np.float32) else np.float64


def _map_rows(function: Any, points: Any, centres: FloatArray, dtype: type = np.int32) -> Any:
    return points.map_blocks(function, centres=centres, drop_axis=1, meta=np.empty(0, dtype))


def _checked(chunk: Any, block_id: tuple[int, ...]) -> Any:
    table = _tasks.as_dense(chunk)
    check_finite(table, f"chunk {block_id[0]} of X")
    return table


def _labels(chunk: Any, centres: FloatArray, block_id: tuple[int, ...]) -> Any:
    return nearest(_checked(chunk, block_id), centres, n_threads=1).labels


def _squares(chunk: Any, centres: FloatArray, block_id: tuple[int, ...]) -> FloatArray:
    return nearest(_checked(chunk, block_id), centres, n_threads=1).squares


def _distances(chunk: Any, centres: FloatArray, block_id: tuple[int, ...]) -> Any:
    table = _checked(chunk, block_id)
    if len(table) == 0:
        return np.empty((0, len(centres)), table.dtype)
    local = KMeans(len(centres)).set_output(transform="default")
    local.cluster_centers_ = centres
    return local.transform(table)


def _weigh(squares: FloatArray, weights: Any) -> FloatArray:
    if len(weights) != len(squares) or not ((weights >= 0) & (weights < np.inf)).all():
        raise ValueError("sample_weight must hold one finite weight for each row of X, and none that is negative")
    return squares * weights
