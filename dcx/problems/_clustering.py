"""Minimum sum-of-squares clustering."""

import warnings
from typing import Any

from numpy.typing import ArrayLike

from dcx._base_problem import BaseProblem
from dcx._core.objectives.clustering.objective import ClusteringObjective
from dcx._core.runtime.context import Context
from dcx._distributed import is_dask
from dcx._validation import Shape, as_count
from dcx.problems._points import as_table, as_weights, compile_points

MAX_CLUSTERS = 2**30


class Clustering(BaseProblem):
    """Place k centres so that the mean squared distance from a point to the nearest is least (k-means).

    `x` has shape (k, d). The default method seeds itself, relocates centres that are badly placed, and ends
    d-stationary. DCA is Lloyd's algorithm. The `published()` methods use the paper's decomposition.

    Parameters
    ----------
    points : array_like or sparse matrix, shape (n, d)
        One point a row. A C-contiguous array of float32 or float64, memory-mapped or not, or such a CSR matrix, is
        read in place, and must not change while the problem is in use. A Dask array stays on its workers.
    k : int
        The number of centres, at most n.
    weights : array_like, shape (n,), optional
        Not negative. A weight of 2 counts a point twice, and 0 leaves it out.

    Attributes
    ----------
    points : ndarray or CSR matrix
    k : int
    weights : ndarray or None

    See Also
    --------
    dcx.KMeans : The same solver as a scikit-learn estimator, with labels.

    Examples
    --------
    >>> import dcx
    >>> problem = dcx.problems.Clustering([[0, 0], [0, 2], [10, 0], [10, 2]], k=2)
    >>> result = dcx.minimize(problem, rng=0)
    >>> sorted(result.x.tolist()), result.fun
    ([[0.0, 1.0], [10.0, 1.0]], 1.0)
    """

    _public_module = "dcx.problems"
    _data_name = "points"  # in messages

    def __new__(cls, points: Any, k: int, weights: ArrayLike | None = None) -> Any:
        if cls is Clustering and is_dask(points):
            from dcx._distributed._clustering import Clustering as OnDask

            return super().__new__(OnDask)
        return super().__new__(cls)

    def __init__(self, points: Any, k: int, weights: ArrayLike | None = None) -> None:
        self._table = as_table(points, "points")
        count, dimensions = self._table.shape
        if count == 0 or dimensions == 0:
            raise ValueError(f"points is empty: it has shape {self._table.shape}")
        self._k = as_count(k, "k")
        if self._k > min(count, MAX_CLUSTERS):
            limit = f"the number of points, {count}" if self._k > count else MAX_CLUSTERS
            raise ValueError(f"k must be at most {limit}, not {self._k}")
        self._weights = None if weights is None else as_weights(weights, count, "weights").copy()
        self._points = compile_points(self._table, self._weights, self._data_name)
        self._shape = (self._k, dimensions)

    @property
    def points(self) -> Any:
        return self._table

    @property
    def k(self) -> int:
        return self._k

    @property
    def weights(self) -> Any:
        return self._weights

    def __repr__(self) -> str:
        count, dimensions = self._table.shape
        return (
            f"Clustering({count} {'' if self._weights is None else 'weighted '}points in R^{dimensions}, k={self._k})"
        )

    def _state(self) -> dict[str, Any]:
        return {"points": self._table, "k": self._k, "weights": self._weights}

    def _compile(self, context: Context, shape: Shape, published: bool) -> ClusteringObjective:
        return ClusteringObjective(context, self._points, self._k, published)

    def _annotate(self, result: Any, objective: Any) -> None:
        if objective.fits_exactly() and (empty := objective.empty_clusters()):
            warnings.warn(
                f"there are only {self._k - empty} distinct points for k={self._k} centres, so some have no points",
                RuntimeWarning,
                stacklevel=3,
            )
