"""Minimum sum-of-squares clustering."""

import warnings
from typing import Any, Self

from numpy.typing import ArrayLike

from dcx._common.effort import EFFORTS, Effort
from dcx._common.points import as_table, as_weights, compile_points
from dcx._common.problem import BaseProblem
from dcx._common.validation import Shape, as_count
from dcx._core.objectives.clustering.objective import ClusteringObjective
from dcx._core.objectives.distributed.remote import RemoteClustering
from dcx._core.objectives.objective import Objective
from dcx._core.runtime.context import Context
from dcx._distributed import is_dask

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
    _has_own_moves = True
    _names = ("points", "weights")  # in messages
    _effort = 1  # of the search for better centres, from 0 to 2
    _tol = 0.0  # above zero, steps end early, as `KMeans` describes
    _surveyed: Any = None

    def __init__(self, points: Any, k: int, weights: ArrayLike | None = None) -> None:
        self._k = as_count(k, "k")
        if self._k > MAX_CLUSTERS:
            raise ValueError(f"k must be at most {MAX_CLUSTERS}, not {self._k}")
        if is_dask(points):
            self._table, self._weights, self._calls_dask = points, weights, True
            self._table, self._weights, self._count = self._dataset.points, self._dataset.weights, self._dataset.rows
        else:
            self._table = as_table(points, self._names[0])
            if 0 in self._table.shape:
                raise ValueError(f"points is empty: it has shape {self._table.shape}")
            self._count = self._table.shape[0]
            self._weights = None if weights is None else as_weights(weights, self._count, self._names[1]).copy()
            self._points = compile_points(self._table, self._weights, self._names[0])
        if self._k > self._count:
            raise ValueError(f"k must be at most the number of points, {self._count}, not {self._k}")
        self._shape = (self._k, self._table.shape[1])

    @property
    def _dataset(self) -> Any:
        """The survey of a Dask array, made when first needed. None for points in memory."""
        if self._surveyed is None and self._calls_dask:
            from dcx._distributed._dataset import Dataset

            self._surveyed = Dataset(self._table, self._k, self._weights, *self._names)
        return self._surveyed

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
        where = "a Dask array of " if self._calls_dask else ""
        weighted = "" if self._weights is None else "weighted "
        return f"Clustering({where}{self._count} {weighted}points in R^{self._table.shape[1]}, k={self._k})"

    def _state(self) -> dict[str, Any]:
        return {"points": self._table, "k": self._k, "weights": self._weights}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        if not is_dask(state["points"]):
            return cls(**state)
        # Dask unpickles a task's arguments in the event loops of its scheduler and workers, which must not wait.
        problem = cls.__new__(cls)
        problem._table, problem._k, problem._weights = state["points"], state["k"], state["weights"]
        problem._count, d = problem._table.shape
        problem._shape, problem._calls_dask = (problem._k, d), True
        return problem

    def _with_effort(self, effort: Effort) -> Self:
        problem = self._shallow_copy()
        problem._effort = EFFORTS.index(effort)
        return problem

    def _compile(self, context: Context, shape: Shape, published: bool) -> Objective:
        if self._dataset is not None:
            return RemoteClustering(context, self._dataset, self._k, published, self._effort, self._tol)
        least_shift = self._tol * self._points.variance / self._table.shape[1]
        return ClusteringObjective(context, self._points, self._k, published, self._effort, least_shift, True)

    def _annotate(self, result: Any, objective: Any) -> None:
        if objective.fits_exactly() and (empty := objective.empty_clusters()):
            warnings.warn(
                f"there are only {self._k - empty} distinct points for k={self._k} centres, so some have no points",
                RuntimeWarning,
                stacklevel=3,
            )
