"""k-means as a scikit-learn estimator."""

import time
import warnings
from importlib import import_module
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import issparse
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from dcx._common.effort import EFFORTS, Effort, as_effort
from dcx._common.points import Assignment, as_table, as_weights, check_finite, float_type, nearest
from dcx._common.result import Result, Status
from dcx._common.validation import FloatArray, as_count, as_number, refuse_masked
from dcx._distributed import is_dask
from dcx._estimators._centres import match, to_centres
from dcx._estimators._columns import Columns, compress
from dcx._estimators._common import RandomState, StoredEstimator, as_rng
from dcx._solve.minimize import minimize
from dcx.methods import DCA, BDCAPlus
from dcx.problems._clustering import Clustering

_LLOYD = DCA(critical_tol=1e-300)  # `tol` ends it, or labels that no longer change
_METHODS = {"bdca+": BDCAPlus(), "lloyd": _LLOYD, "elkan": _LLOYD}
_FAST = BDCAPlus(directions=None)


class _Fit(Clustering):
    """The problem as an estimator states it, whose results carry what the estimator keeps."""

    _names = ("X", "sample_weight")

    def _annotate(self, result: Any, objective: Any) -> None:
        if float_type(self._table.dtype) == np.float32:
            objective.round_to_single()
            result.x = result.x.astype(np.float32)
        labels = objective.labels() if self._dataset is None else None
        result.update(fun=objective.f, labels=labels, steps=objective.lloyd_steps, empty=objective.empty_clusters())


class KMeans(StoredEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    """k-means clustering that moves badly placed centres, in place of `sklearn.cluster.KMeans`.

    Parameters
    ----------
    n_clusters : int, default=8
    init : {"k-means++", "random"}, array_like of shape (n_clusters, n_features) or callable, default="k-means++"
        The first centres. A callable is called as ``init(X, n_clusters, random_state=...)``. Centre j of the
        result is the one matched to the j-th of the centres given, and ``max_iter=1`` takes one Lloyd step from them.
    n_init : "auto" or int, default="auto"
        The number of starts, of which the best is kept. "auto" is 1, or 10 for Lloyd's algorithm with a random or
        callable `init`. More `effort` gains more than more starts.
    max_iter : int, default=300
        The most iterations over all the data, for each start.
    tol : float, default=1e-4
        Iterations end once the centres' squared shifts sum to at most `tol` times the features' mean variance.
        BDCA+ goes on to a d-stationary point instead, unless `effort` is "fast" or `X` is a Dask array.
    verbose : int, default=0
        Show progress on long work.
    random_state : int, RandomState, Generator or None, default=None
    copy_x : bool, default=True
        Has no effect: `X` is never changed, and is copied only if its type or layout requires it.
    algorithm : {"bdca+", "lloyd", "elkan"}, default="bdca+"
        The last two both give plain, exact Lloyd iterations and nothing more.
    effort : {"fast", "default", "thorough"}, default="default"
        How long BDCA+ looks for better centres.
    max_time : float or None, default=None
        Seconds after which the best centres so far are returned.

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
    labels_ : ndarray of shape (n_samples,)
        A lazy Dask array if `X` is one, as are the results of `predict` and `transform`.
    inertia_ : float
        The weighted sum of squared distances from the samples to their centres.
    n_iter_ : int
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if `X` has column names.

    See Also
    --------
    dcx.problems.Clustering : The same problem for `dcx.minimize`, which also takes constraints.

    Examples
    --------
    >>> from dcx import KMeans
    >>> model = KMeans(2, random_state=0).fit([[0, 0], [0, 2], [10, 0], [10, 2]])
    >>> sorted(model.cluster_centers_.tolist()), model.inertia_
    ([[0.0, 1.0], [10.0, 1.0]], 4.0)
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        init: Any = "k-means++",
        n_init: int | str = "auto",
        max_iter: int = 300,
        tol: float = 1e-4,
        verbose: int = 0,
        random_state: RandomState = None,
        copy_x: bool = True,
        algorithm: str = "bdca+",
        effort: Effort = "default",
        max_time: float | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.verbose = verbose
        self.random_state = random_state
        self.copy_x = copy_x
        self.algorithm = algorithm
        self.effort = effort
        self.max_time = max_time

    def fit(self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None) -> Self:
        """Find the centres of `X`: an array, sparse matrix, data frame or Dask array, one row a sample."""
        began = time.perf_counter()
        self._check_parameters()
        X, lazy = self._check_data(X, reset=True), is_dask(X)
        if not lazy and X.shape[0] < self.n_clusters:
            raise ValueError(f"n_samples={X.shape[0]} should be >= n_clusters={self.n_clusters}.")
        weights = sample_weight if lazy else _as_sample_weight(sample_weight, X.shape[0])
        X, columns = self._compress(X)
        problem, method = _Fit(X, self.n_clusters, weights), _METHODS[self.algorithm]
        # A round over a Dask array costs far more than an iteration in memory, so there too `tol` ends BDCA+.
        if self.algorithm == "bdca+" and (self.effort == "fast" or lazy):
            method = _FAST
        if self.max_iter == 1 and not isinstance(self.init, str):
            method = _LLOYD  # one step from the user's centres, with no relocation
        tol = self.tol * X.shape[1] / self.n_features_in_  # of the variance's mean over all the features
        problem._effort, problem._tol = EFFORTS.index(self.effort), 0.0 if method is _METHODS["bdca+"] else tol
        if dataset := problem._dataset:
            best = self._solve(problem, method, dataset.cells, dataset.masses, began)
            self._keep(best, _on_dask().labels(dataset.points, best.x), dataset.total_weight)
            return self
        best = self._solve(problem, method, X, problem.weights, began, columns)
        # Samples of zero weight took no part, and renumbering changes which centre wins a tie.
        labelled = best["labels"] is not None and len(best["labels"]) == X.shape[0]
        labels = best["labels"] if labelled else nearest(X, best.x).labels
        if columns is not None:
            best.x = columns.widen(best.x)
        self._keep(best, labels, X.shape[0] if weights is None else problem.weights.sum())
        return self

    def fit_predict(self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None) -> NDArray[np.int32]:
        """Fit, and return the samples' labels."""
        return self.fit(X, sample_weight=sample_weight).labels_

    def fit_transform(self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None) -> Any:
        """Fit, and return the samples' distances to the centres."""
        return self.fit(X, sample_weight=sample_weight).transform(X)

    def predict(self, X: Any) -> NDArray[np.int32]:
        """The index of each sample's nearest centre."""
        X = self._check_data(X, reset=False)
        return _on_dask().labels(X, self.cluster_centers_) if is_dask(X) else self._assign(X).labels

    def transform(self, X: Any) -> Any:
        """The distance from each sample to each centre, of shape (n_samples, n_clusters)."""
        X = self._check_data(X, reset=False)
        if is_dask(X):
            return _on_dask().distances(X, self.cluster_centers_)
        check_finite(X, "X")
        return to_centres(X, self.cluster_centers_)

    def score(self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None) -> float:
        """The opposite of the weighted sum of squared distances from the samples to their nearest centres."""
        X = self._check_data(X, reset=False)
        if is_dask(X):
            return -float(_on_dask().inertia(X, self.cluster_centers_, sample_weight))
        squares = self._assign(X).squares
        weights = _as_sample_weight(sample_weight, len(squares))
        return -float(squares.sum() if weights is None else (weights * squares).sum())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    @property
    def _n_features_out(self) -> int:
        return len(self.cluster_centers_)

    def _check_parameters(self) -> None:
        as_count(self.n_clusters, "n_clusters")
        as_count(self.max_iter, "max_iter")
        as_number(self.tol, "tol")
        as_effort(self.effort)
        if not isinstance(self.verbose, bool | np.bool_):
            as_count(self.verbose, "verbose", least=0)
        if not isinstance(self.copy_x, bool | np.bool_):
            raise TypeError(f"copy_x must be True or False, not {self.copy_x!r}")
        if self.max_time is not None:
            as_number(self.max_time, "max_time", finite=False)
        if not isinstance(self.n_init, str):
            as_count(self.n_init, "n_init")
        elif self.n_init != "auto":
            raise ValueError(f"n_init must be 'auto' or a positive integer, not {self.n_init!r}")
        if not isinstance(self.algorithm, str) or self.algorithm not in _METHODS:
            raise ValueError(f"algorithm must be 'bdca+', 'lloyd' or 'elkan', not {self.algorithm!r}")
        if self.init is None or (np.isscalar(self.init) and self.init not in ("k-means++", "random")):
            raise ValueError(f"init must be 'k-means++', 'random', an array or a callable, not {self.init!r}")

    def _check_data(self, X: Any, reset: bool) -> Any:
        if not reset:
            check_is_fitted(self)
        if is_dask(X):
            from dcx._distributed._dataset import as_rows

            points = as_rows(X, "X")
            # The empty frame that describes a Dask data frame carries its column names.
            header = X._meta if hasattr(X, "columns") else np.empty((0, points.shape[1]))
            validate_data(self, header, reset=reset, skip_check_array=True)
            return points
        refuse_masked(X, "X")
        # NaN and infinity are found by the passes that read the data anyway.
        return validate_data(
            self,
            X,
            accept_sparse="csr",
            dtype=[np.float64, np.float32],
            order="C",
            ensure_all_finite=False,
            reset=reset,
        )

    def _compress(self, X: Any) -> tuple[Any, Columns | None]:
        if not issparse(X) or callable(self.init):  # which must see X as it is
            return X, None
        keep = False if isinstance(self.init, str) else self._check_centres(self.init).any(axis=0)
        return compress(as_table(X, "X"), keep)

    def _solve(
        self, problem: Clustering, method: DCA, X: Any, weights: FloatArray | None, began: float, columns: Any = None
    ) -> Result:
        rng = as_rng(self.random_state)
        best = start = None
        for _ in range(self._count_starts()):
            x0 = self._first_centres(X, weights, rng, columns)
            left = None if self.max_time is None else max(self.max_time - (time.perf_counter() - began), 0)
            if best is not None and left == 0:
                break
            result = minimize(
                problem, x0, method=method, maxiter=self.max_iter, max_time=left, rng=rng, verbose=bool(self.verbose)
            )
            if best is None or result.fun < best.fun:
                best, start = result, x0
        assert best is not None
        if start is not None and method is not _LLOYD and not isinstance(self.init, str):
            order = match(start, best.x.astype(float))
            if (order != np.arange(len(order))).any():
                best.update(x=best.x[order], labels=None)
        return best

    def _count_starts(self) -> int:
        given = not isinstance(self.init, str) and not callable(self.init)
        if isinstance(self.n_init, str):
            return 1 if given or self.algorithm == "bdca+" or self.init == "k-means++" else 10
        if given and self.n_init > 1:
            warnings.warn(
                f"Explicit initial center position passed: performing only one init instead of n_init={self.n_init}.",
                RuntimeWarning,
                stacklevel=3,
            )
        return 1 if given else self.n_init

    def _first_centres(
        self, X: Any, weights: FloatArray | None, rng: np.random.Generator, columns: Any
    ) -> FloatArray | None:
        if callable(self.init):
            random_state = np.random.RandomState(rng.integers(2**32))
            return self._check_centres(self.init(X, self.n_clusters, random_state=random_state))
        if not isinstance(self.init, str):
            centres = self._check_centres(self.init)
            return centres if columns is None else columns.narrow(centres)
        if self.init != "random":
            return None
        shares = None if weights is None else weights / weights.sum()
        too_few = shares is not None and np.count_nonzero(shares) < self.n_clusters
        rows = X[rng.choice(X.shape[0], self.n_clusters, replace=bool(too_few), p=shares)]
        return np.asarray(rows.toarray() if issparse(rows) else rows, float)

    def _check_centres(self, centres: Any) -> FloatArray:
        centres = check_array(centres.toarray() if issparse(centres) else centres, dtype=np.float64, input_name="init")
        if centres.shape != (self.n_clusters, self.n_features_in_):
            wrong_rows = len(centres) != self.n_clusters
            what = f"clusters {self.n_clusters}" if wrong_rows else f"features of the data {self.n_features_in_}"
            raise ValueError(f"The shape of the initial centers {centres.shape} does not match the number of {what}.")
        return centres

    def _keep(self, result: Result, labels: Any, total_weight: float) -> None:
        self.cluster_centers_ = result.x
        self.labels_ = labels
        self.inertia_ = float(result.fun * total_weight)
        self.n_iter_ = max(result.nit, 1) if self.algorithm == "bdca+" else result["steps"]
        if result["empty"]:
            is_late = result.status == Status.TIME_LIMIT
            warnings.warn(
                f"Number of distinct clusters ({self.n_clusters - result['empty']}) found smaller than n_clusters "
                f"({self.n_clusters}). Possibly due to {'max_time, or ' * is_late}duplicate points in X.",
                ConvergenceWarning,
                stacklevel=3,
            )

    def _assign(self, X: Any) -> Assignment:
        assignment = nearest(X, self.cluster_centers_)
        if issparse(X) or not np.isfinite(assignment.squares).all():
            check_finite(X, "X")
        return assignment


def _on_dask() -> Any:
    return import_module("dcx._estimators._lazy")  # which imports Dask


def _as_sample_weight(sample_weight: Any, count: int) -> FloatArray | None:
    if sample_weight is None:
        return None
    refuse_masked(sample_weight, "sample_weight")
    weights = np.asarray(sample_weight)
    return as_weights(np.full(count, weights) if weights.ndim == 0 else weights, count, "sample_weight")
