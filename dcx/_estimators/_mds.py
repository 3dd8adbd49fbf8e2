"""Multidimensional scaling as a scikit-learn estimator."""

import time
import warnings
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import squareform
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from dcx._common.effort import Effort, as_effort
from dcx._common.threads import as_threads
from dcx._common.validation import (
    FloatArray,
    aligned,
    as_count,
    as_floats,
    as_number,
    refuse_masked,
)
from dcx._core.objectives.scaling.placement import Placer
from dcx._core.runtime.context import Context
from dcx._estimators import _metrics
from dcx._estimators._common import RandomState, StoredEstimator, as_rng
from dcx._estimators._embedding import Budget, Fit, MetricSearch, OrdinalSearch, as_disparities
from dcx.problems._pair_table import (
    RANGE,
    Table,
    as_real_array,
    as_table,
    describe_disconnection,
    rounding_share,
    without_zeros,
)
from dcx.problems._scaling import PLANS, as_dimension

_INITS = ("auto", "random", "classical_mds", "warn")  # the last is scikit-learn's mark for "not given"
_BLOCK_VALUES = 2**20  # dissimilarities that `transform` holds at a time


class MDS(StoredEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Multidimensional scaling, metric or not, in place of `sklearn.manifold.MDS`.

    It adds weights, missing dissimilarities and `transform`.

    Parameters
    ----------
    n_components : int, default=2
    metric_mds : bool, default=True
        If False, only the order of the dissimilarities counts: distances are fitted to disparities, which never fall
        as the dissimilarity rises, are equal where it ties, and have a weighted mean square of 1. As in
        scikit-learn, a precomputed dissimilarity of zero is then missing.
    n_init : int, default=1
        The number of starts, of which the best is kept. More `effort` gains more than more starts.
    init : {"auto", "random", "classical_mds"}, default="auto"
        "auto" compares classical scaling with maps grown from samples of the objects.
    max_iter : int, default=300
        The most iterations after each start.
    verbose : int, default=0
        Show progress on long work.
    eps : float, default=1e-6
        Iterations end once they lower the stress by less than this share of it. scikit-learn divides by the sum of
        squared distances instead, so the same `eps` is stricter here.
    n_jobs : int or None, default=None
        Threads, which never change the result. None and -1 take what OpenMP allows, -2 one fewer, and so on.
    random_state : int, RandomState, Generator or None, default=None
    dissimilarity : {"euclidean", "precomputed"}, optional
        The name that `metric` had before scikit-learn 1.8.
    metric : str or callable, default="euclidean"
        "precomputed", or any metric of `sklearn.metrics.pairwise_distances`.
    metric_params : dict or None, default=None
    normalized_stress : bool or "auto", default="auto"
        Whether `stress_` is Kruskal's Stress-1. "auto" is True for non-metric scaling only.
    effort : {"fast", "default", "thorough"}, default="default"
        How many restarts "auto" makes, and how hard single objects look for a better place.
    max_time : float or None, default=None
        Seconds after which the best map so far is returned. The dissimilarities are always computed in full.

    Attributes
    ----------
    embedding_ : ndarray of shape (n_samples, n_components)
    stress_ : float
        The weighted sum over pairs of (dissimilarity - distance)^2 at `embedding_`, with the disparity in non-metric
        scaling. Stress-1 is the root of this over the weighted sum of squared distances.
    dissimilarity_matrix_ : ndarray of shape (n_samples, n_samples)
        Built anew from the condensed form at each access. Pairs of weight zero are NaN.
    n_iter_ : int
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if `X` has column names.

    See Also
    --------
    dcx.problems.Scaling : The same problem for `dcx.minimize`, which also takes constraints.

    Examples
    --------
    >>> from dcx import MDS
    >>> from scipy.spatial.distance import pdist
    >>> model = MDS(random_state=0).fit([[0, 0, 1], [3, 0, 1], [0, 4, 1], [3, 4, 1]])
    >>> pdist(model.embedding_).round(3)
    array([3., 4., 5., 5., 4., 3.])
    """

    _curve: FloatArray | None = None  # of a non-metric fit

    def __init__(
        self,
        n_components: int = 2,
        *,
        metric_mds: bool = True,
        n_init: int = 1,
        init: str = "auto",
        max_iter: int = 300,
        verbose: int = 0,
        eps: float = 1e-6,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        dissimilarity: str = "deprecated",
        metric: _metrics.Metric | bool = "euclidean",
        metric_params: dict[str, Any] | None = None,
        normalized_stress: bool | str = "auto",
        effort: Effort = "default",
        max_time: float | None = None,
    ) -> None:
        self.n_components = n_components
        self.metric_mds = metric_mds
        self.n_init = n_init
        self.init = init
        self.max_iter = max_iter
        self.verbose = verbose
        self.eps = eps
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.dissimilarity = dissimilarity
        self.metric = metric
        self.metric_params = metric_params
        self.normalized_stress = normalized_stress
        self.effort = effort
        self.max_time = max_time

    def fit(self, X: Any, y: Any = None, init: ArrayLike | None = None, weights: ArrayLike | None = None) -> Self:
        """Find the map.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            With ``metric="precomputed"``, the dissimilarities instead: square or condensed, and NaN where missing.
        y : ignored
        init : array_like of shape (n_samples, n_components), optional
            The start. It overrides the parameters `init`, `n_init` and `n_components`.
        weights : array_like, optional
            Weights of the pairs, square or condensed. A pair of weight zero is missing.
        """
        began = time.perf_counter()
        self._check_parameters()
        read, samples, parameters = self._read_table(X, weights)
        ordinal, n_threads = not self._is_metric(), self._count_threads()
        table = without_zeros(read, n_threads) if ordinal and samples is None else read
        if cause := describe_disconnection(table):
            warnings.warn(cause, stacklevel=2)
        n = len(table.row_weights)
        given = None if init is None else as_floats(init, "init", ndim=2)
        if given is not None and len(given) != n:
            raise ValueError(f"init has {len(given)} rows, but there are {n} samples")
        if given is None and self.init == "classical_mds" and read.has_missing:
            raise ValueError("init='classical_mds' needs every dissimilarity: use init='auto' where some are missing")
        dim = int(self.n_components) if given is None else as_dimension(given.shape[1], "the width of init")
        # A fit from a start that is not random is repeatable, as scikit-learn's is.
        repeatable = self.random_state is None and (given is not None or self.init == "classical_mds")
        deadline = np.inf if self.max_time is None else began + self.max_time
        budget = Budget(as_rng(0 if repeatable else self.random_state), deadline, n_threads, bool(self.verbose))
        kind = OrdinalSearch if ordinal and table.row_weights.any() else MetricSearch
        search = kind(table, dim, PLANS[self.effort]._replace(tolerance=float(self.eps)), budget)
        best = self._solve(search, given)

        normalized = ordinal if self.normalized_stress == "auto" else self.normalized_stress
        self.embedding_ = best.x
        self.stress_ = search.stress_one(best) if normalized else best.stress
        self.n_iter_ = max(best.n_iter, 1)
        self._samples, self._fixed_params = samples, parameters
        self._dissimilarities = read.targets
        self._missing = np.packbits(read.weights == 0) if read.has_missing else None
        self._length, self._curve = search.length, best.curve
        return self

    def fit_transform(
        self, X: Any, y: Any = None, init: ArrayLike | None = None, weights: ArrayLike | None = None
    ) -> Any:
        """Fit, and return `embedding_`."""
        return self.fit(X, init=init, weights=weights).embedding_

    def transform(self, X: Any, weights: ArrayLike | None = None) -> Any:
        """Place new objects, each where its stress against the fixed map is least.

        After a non-metric fit, their dissimilarities are first turned into disparities as the fitted ones were.

        Parameters
        ----------
        X : array_like of shape (n_new, n_features)
            A copy of a fitted sample takes that sample's place. With ``metric="precomputed"``, the dissimilarities to
            the fitted objects instead, of shape (n_new, n_samples), and NaN where missing.
        weights : array_like of shape (n_new, n_samples), optional
        """
        check_is_fitted(self)
        X = validate_data(
            self, _unmasked(X, self._samples is None), reset=False, ensure_all_finite=self._samples is not None
        )
        n = len(self.embedding_)
        given = None if weights is None else as_real_array(weights, "weights")
        if given is not None and given.shape != (len(X), n):
            raise ValueError(f"weights must have shape {(len(X), n)}, not {given.shape}")
        n_threads = self._count_threads()
        placer = Placer(Context(n_threads), aligned(self.embedding_), self._length)
        places = np.empty((len(X), self.embedding_.shape[1]))
        rounding = rounding_share(X.dtype) * (self._length if self._curve is None else self._curve[0, -1])
        step = 1 + _BLOCK_VALUES // n
        for top in range(0, len(X), step):
            rows = slice(top, top + step)
            if self._samples is None:
                targets = np.array(X[rows], float, order="C")
            else:
                targets = _metrics.between(X[rows], self._samples, self._metric(), self._fixed_params, n_threads)
            targets[(targets < 0) & (targets >= -rounding)] = 0
            zero_is_missing = self._curve is not None and self._samples is None
            counted = _check_new_rows(targets, None if given is None else given[rows], top, zero_is_missing)
            places[rows] = placer.place(
                targets if self._curve is None else as_disparities(targets, self._curve), counted
            )
            if self._samples is not None and given is None:
                nearest = targets.argmin(axis=1)
                copies = (X[rows] == self._samples[nearest]).all(axis=1)
                places[rows][copies] = self.embedding_[nearest[copies]]
        return places

    @property
    def dissimilarity_matrix_(self) -> FloatArray:
        """The square matrix of the fitted dissimilarities."""
        check_is_fitted(self)
        if self._missing is None:
            return squareform(self._dissimilarities)
        missing = np.unpackbits(self._missing, count=self._dissimilarities.size)
        return squareform(np.where(missing, np.nan, self._dissimilarities))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        precomputed = self._metric() == "precomputed"
        tags.input_tags.pairwise = tags.input_tags.allow_nan = tags.input_tags.positive_only = precomputed
        return tags

    @property
    def _n_features_out(self) -> int:
        return int(self.embedding_.shape[1])

    def _is_metric(self) -> bool:
        # Before scikit-learn 1.8, `metric` said whether the scaling is metric.
        return bool(self.metric if isinstance(self.metric, bool | np.bool_) else self.metric_mds)

    def _metric(self) -> _metrics.Metric:
        if self.dissimilarity != "deprecated":
            return self.dissimilarity
        return "euclidean" if isinstance(self.metric, bool | np.bool_) else self.metric

    def _count_threads(self) -> int:
        if self.n_jobs is None:
            return as_threads(None)
        if not isinstance(self.n_jobs, Integral) or self.n_jobs == 0:
            raise ValueError(f"n_jobs must be None or an integer other than 0, not {self.n_jobs!r}")
        return as_threads(self.n_jobs if self.n_jobs > 0 else max(as_threads(None) + 1 + self.n_jobs, 1))

    def _check_parameters(self) -> None:
        as_dimension(self.n_components, "n_components")
        as_count(self.max_iter, "max_iter")
        as_number(self.eps, "eps")
        as_effort(self.effort)
        self._count_threads()
        if self.n_init != "warn":
            as_count(self.n_init, "n_init")
        if not isinstance(self.verbose, bool | np.bool_):
            as_count(self.verbose, "verbose", least=0)
        if self.max_time is not None:
            as_number(self.max_time, "max_time", finite=False)
        if not isinstance(self.init, str) or self.init not in _INITS:
            raise ValueError(
                f"init must be 'auto', 'random' or 'classical_mds', not {self.init!r}; arrays go to fit(X, init=...)"
            )
        if not isinstance(self.normalized_stress, bool | np.bool_) and self.normalized_stress != "auto":
            raise ValueError(f"normalized_stress must be True, False or 'auto', not {self.normalized_stress!r}")
        if not isinstance(self.metric_mds, bool | np.bool_):
            raise TypeError(f"metric_mds must be True or False, not {self.metric_mds!r}")
        if not isinstance(self.metric, str | bool | np.bool_) and not callable(self.metric):
            raise TypeError(f"metric must be a name or a callable, not {self.metric!r}")
        if not isinstance(self.metric_params, dict | None):
            raise TypeError(f"metric_params must be a dict or None, not {self.metric_params!r}")
        if self.dissimilarity not in ("deprecated", "euclidean", "precomputed"):
            raise ValueError(f"dissimilarity must be 'euclidean' or 'precomputed', not {self.dissimilarity!r}")
        if self.dissimilarity != "deprecated" and self.metric not in (True, False, "euclidean", self.dissimilarity):
            raise ValueError("dissimilarity and metric are one setting, and they disagree: give only metric")

    def _read_table(self, X: Any, weights: ArrayLike | None) -> tuple[Table, Any, dict[str, Any]]:
        """The table, with the samples and the metric's parameters that `transform` will need."""
        metric, n_threads = self._metric(), self._count_threads()
        X = _unmasked(X, metric == "precomputed")
        if metric != "precomputed":
            samples = validate_data(self, X, copy=True, order="C")
            if samples.shape[0] == samples.shape[1] > 1 and np.array_equal(samples, samples.T):
                message = "X is a symmetric matrix, and its rows are taken as features. Is metric='precomputed' meant?"
                warnings.warn(message, stacklevel=3)
            parameters = _metrics.fix_parameters(samples, metric, self.metric_params)
            condensed = _metrics.within(samples, metric, parameters, n_threads)
            return as_table(condensed, weights, n_threads), samples, parameters
        if getattr(X, "ndim", None) == 1 or (isinstance(X, list | tuple) and X and np.isscalar(X[0])):
            table = as_table(X, weights, n_threads, "X")
            if hasattr(self, "feature_names_in_"):
                del self.feature_names_in_
            self.n_features_in_ = len(table.row_weights)
            return table, None, {}
        return as_table(validate_data(self, X, ensure_all_finite=False), weights, n_threads, "X"), None, {}

    def _solve(self, search: MetricSearch, given: FloatArray | None) -> Fit:
        if given is not None or self.init == "classical_mds":
            return search.run(search.classical_map() if given is None else given, self.max_iter)
        fits = []
        for _ in range(1 if self.n_init == "warn" else self.n_init):
            fits.append(search.run(search.random_map() if self.init == "random" else None, self.max_iter))
            if search.budget.seconds == 0:
                break
        return min(fits, key=lambda fit: fit.stress)


def _unmasked(X: Any, precomputed: bool) -> Any:
    """A masked dissimilarity is missing; a masked feature is refused."""
    if precomputed and np.ma.isMaskedArray(X):
        return as_real_array(X, "X")
    refuse_masked(X, "X")
    return X


def _check_new_rows(targets: FloatArray, weights: Any, top: int, zero_is_missing: bool) -> FloatArray | None:
    """Check a block of dissimilarities from row `top` on, zero the missing ones, and return their weights."""

    def refuse(wrong: Any, values: FloatArray, name: str, rule: str) -> None:
        if wrong.any():
            i, j = np.unravel_index(wrong.argmax(), wrong.shape)
            raise ValueError(f"the {name} of new object {top + i} and fitted object {j} is {values[i, j]}: {rule}")

    missing = np.isnan(targets)
    if weights is not None:
        weights = aligned(weights)
        refuse(~((weights >= 0) & (weights <= RANGE)), weights, "weight", f"it must lie between 0 and {RANGE:g}")
        missing = weights == 0
    if zero_is_missing:
        missing |= targets == 0
    if missing.any():
        weights = np.where(missing, 0.0, 1.0 if weights is None else weights)
    targets[missing] = 0
    refuse(~((targets >= 0) & (targets <= RANGE)), targets, "dissimilarity", f"it must lie between 0 and {RANGE:g}")
    if (alone := missing.all(axis=1)).any():
        raise ValueError(f"new object {top + alone.argmax()} has no dissimilarity to any fitted object")
    return weights
