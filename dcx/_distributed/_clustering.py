"""The clustering problem on a Dask array."""

from typing import Any

from dcx._core.objectives.distributed.remote import RemoteClustering
from dcx._core.runtime.context import Context
from dcx._distributed._dataset import Dataset
from dcx._validation import Shape, as_count
from dcx.problems import _clustering

_DEFAULT_EFFORT = 1


class Clustering(_clustering.Clustering):
    """What `dcx.problems.Clustering` returns for a Dask array. It keeps that name, under which it pickles."""

    _weights_name = "weights"
    _effort = _DEFAULT_EFFORT
    _tol = 0.0

    def __init__(self, points: Any, k: int, weights: Any = None) -> None:
        self._k = as_count(k, "k")
        if self._k > _clustering.MAX_CLUSTERS:
            raise ValueError(f"k must be at most {_clustering.MAX_CLUSTERS}, not {self._k}")
        self._dataset = Dataset(points, self._k, weights, self._data_name, self._weights_name)
        if self._k > self._dataset.rows:
            raise ValueError(f"k must be at most the number of points, {self._dataset.rows}, not {self._k}")
        self._table, self._weights = self._dataset.points, self._dataset.weights
        self._shape = (self._k, self._table.shape[1])

    def __repr__(self) -> str:
        return f"Clustering(a Dask array of {self._dataset.rows} points in R^{self._table.shape[1]}, k={self._k})"

    def _compile(self, context: Context, shape: Shape, published: bool) -> Any:
        return RemoteClustering(context, self._dataset, self._k, published, self._effort, self._tol)
